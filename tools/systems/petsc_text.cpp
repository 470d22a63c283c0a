// After a heading such as "Mat Object: 2 MPI processes", an object's lines are one of these:
//   row 3: (2, -1.) (3, 4.)     a sparse row, counted from 0
//   3 2 -1.0                    an entry, counted from 1, between "zzz = [" and "];"
//   4.0 -1.0                    a dense row, or a vector's entry, which may follow "3:"
#include "systems/petsc_text.hpp"

#include <algorithm>

#include "systems/numbers.hpp"
#include "systems/system_finder.hpp"

namespace pipegpu::systems {
namespace {

bool has(std::string_view line, std::string_view part) { return line.find(part) != line.npos; }

bool isHeading(std::string_view line) {
  return has(line, "Mat Object:") || has(line, "Vec Object:");
}

class PetscTextParser {
 public:
  PetscTextParser(LineReader& lines, const ReadLimits& limits)
      : lines_(lines), limits_(limits), finder_(limits) {}

  FileContents parse() {
    while (lines_.advance()) {
      if (finder_.isDone() && isHeading(lines_.line())) return finish(true);
      if (!finder_.isDone()) readLine(lines_.line());
    }
    if (isInBrackets_) throw BadContent("the file is truncated: it ends before the ']'");
    close();
    return finish(false);
  }

 private:
  enum class Kind { none, matrix, entries, vector };

  FileContents finish(bool hasMore) {
    FileContents contents = finder_.take(hasMore);
    if (isRounded_) contents.notes.emplace_back("this format keeps only six digits of a value");
    return contents;
  }

  void open(Kind kind) {
    close();
    kind_ = kind;
  }

  void close() {
    if (kind_ != Kind::none && object_.rows > 0) {
      object_.columns = std::max(object_.columns, isSparse_ ? object_.rows : 0);
      kind_ == Kind::vector ? finder_.addVector(std::move(object_))
                            : finder_.addMatrix(std::move(object_));
    }
    kind_ = Kind::none, object_ = {};
    isSparse_ = isInBrackets_ = false;
  }

  void readLine(std::string_view line) {
    splitWords(line, words_, "():,[]");
    if (isHeading(line)) return open(has(line, "Vec Object:") ? Kind::vector : Kind::matrix);
    if (words_.empty()) return;
    if (words_[0] == "row" && words_.size() > 1 && isNumber(words_[1])) return readSparseRow();
    if (words_.size() == 2 && words_[1] == "=" && has(line, "[")) {
      if (object_.rows > 0) close();
      if (words_[0] == "zzz") kind_ = Kind::entries, isSparse_ = true;
      if (kind_ == Kind::none) kind_ = Kind::matrix;
      isInBrackets_ = true;
    } else if (kind_ != Kind::none && isNumber(words_[0])) {
      if (kind_ == Kind::entries) return readEntry();
      if (!isSparse_) return readDenseRow(has(line, ":") ? 1 : 0);
      has(line, "(" + std::string(words_[0]) + ",") ? readPairs(0) : close();
    } else if (object_.rows > 0 && words_[0] != "Process") {
      if (isInBrackets_ && !has(line, "]")) throw BadContent(quote(line) + " is not an entry");
      close();
    }
  }

  void add(std::int64_t row, std::int64_t column, std::string_view word) {
    if (endsWith(word, "i")) throw BadContent("the values are complex, and pipegpu is real");
    if (std::min(row, column) < 0) throw BadContent("an index is out of range");
    const double value = parseReal(word);
    limits_.checkValue(value);
    limits_.checkSize(static_cast<double>(std::max(row, column)) + 1,
                      static_cast<double>(object_.entries.size()));
    object_.rows = std::max(object_.rows, static_cast<int>(row) + 1);
    object_.columns = std::max(object_.columns, static_cast<int>(column) + 1);
    if (isSparse_ || value != 0 || row == column)
      object_.entries.push_back({static_cast<int>(row), static_cast<int>(column), value});
  }

  void readSparseRow() {
    const std::int64_t row = parseInteger(words_[1]);
    if (row == 0) open(Kind::matrix);
    if (row != object_.rows)
      throw BadContent("expected row " + std::to_string(object_.rows) + ", found " +
                       quote(words_[1]));
    ++object_.rows;
    isSparse_ = isRounded_ = true;
    readPairs(2);
  }

  void readPairs(std::size_t first) {
    if (has(lines_.line(), " i)")) throw BadContent("the values are complex, and pipegpu is real");
    const std::string& line = lines_.line();
    if ((words_.size() - first) % 2 != 0 ||
        std::count(line.begin(), line.end(), ')') * 2 != static_cast<long>(words_.size() - first))
      throw BadContent("expected pairs '(column, value)', found " + quote(line));
    for (std::size_t at = first; at < words_.size(); at += 2)
      add(object_.rows - 1, parseInteger(words_[at]), words_[at + 1]);
  }

  void readEntry() {
    if (words_.size() == 4) throw BadContent("the values are complex, and pipegpu is real");
    if (words_.size() != 3)
      throw BadContent("expected 'row column value', found " + quote(lines_.line()));
    const std::int64_t row = parseInteger(words_[0]), column = parseInteger(words_[1]);
    add(std::max<std::int64_t>(row, 0) - 1, std::max<std::int64_t>(column, 0) - 1, words_[2]);
  }

  void readDenseRow(std::size_t first) {
    if (words_.back() == "i") throw BadContent("the values are complex, and pipegpu is real");
    const auto width = static_cast<int>(words_.size() - first), row = object_.rows;
    const bool isOutput = !std::all_of(words_.begin(), words_.end(), isNumber);
    if (isOutput && !isInBrackets_) return close();
    if (row > 0 && width != object_.columns)
      throw BadContent("expected " + std::to_string(object_.columns) +
                       " values, as in the rows above");
    for (int column = 0; column < width; ++column) add(row, column, words_[first + column]);
  }

  LineReader& lines_;
  const ReadLimits& limits_;
  SystemFinder finder_;
  Words words_;
  bool isRounded_ = false;
  // The object that is being read
  Kind kind_ = Kind::none;
  Triplets object_;
  bool isSparse_ = false, isInBrackets_ = false;
};

}  // namespace

bool startsPetscText(std::string_view line) {
  line.remove_prefix(std::min(line.find_first_not_of(" \t["), line.size()));
  return isHeading(line) || startsWith(line, "row 0") || startsWith(line, "zzz = ");
}

FileContents readPetscText(LineReader& lines, const ReadLimits& limits) {
  return PetscTextParser(lines, limits).parse();
}

}  // namespace pipegpu::systems
