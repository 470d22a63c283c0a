#include "systems/matrix_market.hpp"

#include <algorithm>
#include <unordered_set>

#include "systems/amgx_extras.hpp"
#include "systems/input_error.hpp"
#include "systems/numbers.hpp"

namespace pipegpu::systems {
namespace {

enum class Symmetry { general, symmetric, skew };

struct Flavour {
  bool isArray = false;
  bool isPattern = false;
  bool isVector = false;
  Symmetry symmetry = Symmetry::general;
};

void requireOneOf(const char* what, std::string_view word, const Words& known) {
  if (std::find(known.begin(), known.end(), word) != known.end()) return;
  std::string list;
  for (const std::string_view name : known) list.append(list.empty() ? "" : ", ").append(name);
  throw BadContent(std::string("unknown ") + what + " " + quote(word) + "; expected " + list);
}

std::string keywordsIn(std::string line) {
  std::replace(line.begin(), line.end(), '%', ' ');
  return inLowerCase(line);
}

Flavour parseBanner(const std::string& line) {
  const std::string text = keywordsIn(line);
  Words words;
  splitWords(text, words);
  if (words.size() > 5) throw BadContent("the banner has a word too many: " + quote(words[5]));
  if (words.size() < 5) {
    throw BadContent("expected a banner such as '%%MatrixMarket matrix coordinate real general'");
  }
  const std::string_view format = words[2], field = words[3], symmetry = words[4];
  if (field == "complex") throw BadContent("the values are complex, and pipegpu is real");
  requireOneOf("object", words[1], {"matrix", "vector"});
  requireOneOf("format", format, {"coordinate", "array"});
  requireOneOf("field", field, {"real", "double", "integer", "unsigned-integer", "pattern"});
  requireOneOf("symmetry", symmetry, {"general", "symmetric", "skew-symmetric", "hermitian"});

  Flavour flavour{format == "array", field == "pattern", words[1] == "vector"};
  if (flavour.isArray && flavour.isPattern) throw BadContent("an array cannot be a pattern");
  if (symmetry != "general") {
    flavour.symmetry = symmetry == "skew-symmetric" ? Symmetry::skew : Symmetry::symmetric;
  }
  return flavour;
}

int parseIndex(const char* what, std::string_view word, int first, int size) {
  const std::int64_t index = parseInteger(word);
  if (index < first || index - first >= size) {
    throw BadContent(std::string(what) + " " + std::to_string(index) + " is out of range " +
                     std::to_string(first) + " to " + std::to_string(size - 1 + first) +
                     (index == 0 ? "; indices start at 1" : ""));
  }
  return static_cast<int>(index - first);
}

// A symmetric file may hold either half of each pair (i, j), (j, i). With both, it is not clear
// whether they add up or repeat each other.
class PairGuard {
 public:
  void check(const Triplet& entry, const std::vector<Triplet>& earlier) {
    if (entry.row == entry.column) return;
    (entry.row > entry.column ? hasLower_ : hasUpper_) = true;
    // Nearly every file keeps to one triangle and never pays for the set.
    if (!hasLower_ || !hasUpper_) return;
    for (; recorded_ < earlier.size(); ++recorded_) {
      places_.insert(keyOf(earlier[recorded_].row, earlier[recorded_].column));
    }
    if (places_.count(keyOf(entry.column, entry.row)) == 0) return;
    throw BadContent("entry (" + std::to_string(entry.row + 1) + ", " +
                     std::to_string(entry.column + 1) + ") and its mirror image are both given; " +
                     "keep one triangle, or write 'general' in the banner");
  }

 private:
  static std::int64_t keyOf(std::int64_t row, int column) { return row << 32 | column; }

  bool hasLower_ = false;
  bool hasUpper_ = false;
  std::size_t recorded_ = 0;
  std::unordered_set<std::int64_t> places_;
};

class TextParser {
 public:
  TextParser(LineReader& lines, const ReadLimits& limits) : lines_(lines), limits_(limits) {}

  FileContents parse() {
    readBanner();
    readSizes();
    flavour_.isArray ? readArray() : readCoordinates();
    std::vector<double> extras;
    while (nextDataLine()) {
      if (extras.size() >= amgx_.mostValues(matrix_.rows))
        throw BadContent("there are more than " + promise());
      for (const std::string_view word : words_)
        limits_.checkValue(extras.emplace_back(parseReal(word)));
    }
    if (isMirrored()) addMirrorImages(matrix_.entries, isSkew() ? -1 : 1);
    FileContents contents = {std::move(matrix_)};
    amgx_.addValues(extras, contents);
    return contents;
  }

 private:
  bool isMirrored() const { return flavour_.symmetry != Symmetry::general; }
  bool isSkew() const { return flavour_.symmetry == Symmetry::skew; }

  std::string promise() const {
    return "the " + std::to_string(promised_) + " entries that line " + std::to_string(sizeLine_) +
           " promises";
  }

  bool nextDataLine() {
    while (lines_.advance()) {
      const std::string_view line = lines_.line();
      if (sizeLine_ == 0 && startsWith(line, "%%")) {
        const std::string keywords = keywordsIn(lines_.line());
        splitWords(keywords, words_);
        amgx_.noteComment(words_);
      }
      splitWords(line.substr(0, line.find('%')), words_);
      if (!words_.empty()) return true;
    }
    return false;
  }

  void requireFields(std::size_t count, const char* names) const {
    if (words_.size() == count) return;
    throw BadContent(std::string("expected '") + names + "', found " + quote(lines_.line()));
  }

  void readBanner() {
    while (words_.empty()) {
      if (!lines_.advance()) throw BadContent("the file is empty");
      splitWords(lines_.line(), words_);
    }
    if (!isMatrixMarketBanner(lines_.line())) throw BadContent("expected '%%MatrixMarket'");
    flavour_ = parseBanner(lines_.line());
  }

  void readSizes() {
    if (!nextDataLine()) throw BadContent("the file is truncated: it ends before the size line");
    sizeLine_ = lines_.number();
    // A vector may give its sizes, and then its entries, without the column.
    lacksColumns_ = flavour_.isVector && words_.size() == (flavour_.isArray ? 1 : 2);
    if (lacksColumns_) words_.insert(words_.begin() + 1, "1");
    flavour_.isArray ? requireFields(2, "rows columns") : requireFields(3, "rows columns entries");
    const std::int64_t rows = parseInteger(words_[0]);
    const std::int64_t columns = parseInteger(words_[1]);
    if (amgx_.hasRightSide()) limits_.vectorLength.reset();
    limits_.checkShape(rows, columns);
    if (isMirrored() && rows != columns) {
      throw BadContent("a symmetric matrix cannot be " + shapeText(rows, columns));
    }
    if (flavour_.isArray) {
      limits_.checkSize(rows, static_cast<double>(rows) * columns);
      promised_ = isMirrored() ? rows * (isSkew() ? rows - 1 : rows + 1) / 2 : rows * columns;
    } else {
      promised_ = parseInteger(words_[2]);
      limits_.checkSize(rows, promised_ * (isMirrored() ? 2.0 : 1.0));
    }
    matrix_.rows = static_cast<int>(rows);
    matrix_.columns = static_cast<int>(columns);
  }

  void nextEntry(std::size_t fields, const char* names) {
    if (!nextDataLine() || (words_.size() < fields && lines_.endsInsideLine())) {
      throw BadContent("the file is truncated: it ends after " + std::to_string(read_) + " of " +
                       promise());
    }
    requireFields(fields, names);
    ++read_;
  }

  double lastValue() const {
    const double value = parseReal(words_.back());
    limits_.checkValue(value);
    return value;
  }

  void readCoordinates() {
    PairGuard pairs;
    while (read_ < promised_) {
      if (lacksColumns_) {
        flavour_.isPattern ? nextEntry(1, "row") : nextEntry(2, "row value");
      } else {
        flavour_.isPattern ? nextEntry(2, "row column") : nextEntry(3, "row column value");
      }
      const int first = amgx_.firstIndex();
      const Triplet entry{
          parseIndex("row", words_[0], first, matrix_.rows),
          lacksColumns_ ? 0 : parseIndex("column", words_[1], first, matrix_.columns),
          flavour_.isPattern ? 1 : lastValue()};
      if (isSkew() && entry.row == entry.column && entry.value != 0) {
        throw BadContent("a skew-symmetric matrix cannot have a nonzero on its diagonal");
      }
      if (isMirrored()) pairs.check(entry, matrix_.entries);
      matrix_.entries.push_back(entry);
    }
  }

  // Column by column
  void readArray() {
    for (int column = 0; column < matrix_.columns; ++column) {
      const int firstRow = isMirrored() ? column + (isSkew() ? 1 : 0) : 0;
      for (int row = firstRow; row < matrix_.rows; ++row) {
        nextEntry(1, "value");
        matrix_.addDense(row, column, lastValue());
      }
    }
  }

  LineReader& lines_;
  ReadLimits limits_;
  Words words_;
  Flavour flavour_;
  AmgxExtras amgx_;
  bool lacksColumns_ = false;
  std::int64_t sizeLine_ = 0;
  std::int64_t promised_ = 0;
  std::int64_t read_ = 0;
  Triplets matrix_;
};

}  // namespace

bool isMatrixMarketBanner(const std::string& line) {
  const std::string text = keywordsIn(line.substr(0, 100));
  Words words;
  splitWords(text, words);
  return !words.empty() && words[0] == "matrixmarket";
}

FileContents readMatrixMarket(LineReader& lines, const ReadLimits& limits) {
  return TextParser(lines, limits).parse();
}

}  // namespace pipegpu::systems
