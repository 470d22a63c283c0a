#include "systems/number_table.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <filesystem>

#include "systems/numbers.hpp"

namespace pipegpu::systems {
namespace {

// One comma in a line without a point may be a decimal comma, which parseReal() then refuses.
void splitFields(std::string_view line, Words& words) {
  line = line.substr(0, line.find_first_of("%#!"));
  const bool hasSemicolon = line.find(';') != line.npos;
  splitWords(line, words, hasSemicolon ? ";\"" : "\"");
  const bool commasSeparate = line.find('.') != line.npos || line.find(", ") != line.npos ||
                              (words.size() == 1 && std::count(line.begin(), line.end(), ',') > 1);
  if (!hasSemicolon && commasSeparate) splitWords(line, words, ",\"");
}

bool areTitles(const Words& words) { return std::none_of(words.begin(), words.end(), isNumber); }

bool namesColumnFirst(const Words& titles) {
  const auto starts = [](std::string_view word, const char* letters) {
    return std::strchr(letters, word.front()) != nullptr;
  };
  return titles.size() == 3 && ((starts(titles[0], "cC") && starts(titles[1], "rR")) ||
                                (starts(titles[0], "jJ") && starts(titles[1], "iI")));
}

bool isIndex(double value) {
  return value >= 0 && value <= ReadLimits::largestCount - 1 && value == std::floor(value);
}

class Table {
 public:
  Table(LineReader& lines, std::string path, const ReadLimits& limits) : path_(std::move(path)) {
    Words words;
    while (lines.advance()) {
      splitFields(lines.line(), words);
      if (words.empty()) continue;
      if (values_.empty() && areTitles(words)) {
        if (namesColumnFirst(words))
          throw BadContent("the titles put the column first; expected 'row column value'");
        continue;
      }
      for (const std::string_view word : words)
        limits.checkValue(values_.emplace_back(parseReal(word)));
      limits.checkSize(0, static_cast<double>(values_.size()) / 3);
      starts_.push_back(values_.size());
      lineNumbers_.push_back(lines.number());
    }
    if (values_.empty()) throw BadContent("the file is empty");
  }

  std::size_t rows() const { return lineNumbers_.size(); }
  std::size_t width(std::size_t row) const { return starts_[row + 1] - starts_[row]; }
  const double* operator[](std::size_t row) const { return &values_[starts_[row]]; }
  const std::vector<double>& values() const { return values_; }

  // Of all rows from the first on, or 0 if they differ
  std::size_t commonWidth(std::size_t first = 0) const {
    for (std::size_t row = first; row < rows(); ++row)
      if (width(row) != width(first)) return 0;
    return first < rows() ? width(first) : 0;
  }
  bool hasIndices(std::size_t row, std::size_t count) const {
    return width(row) >= count && std::all_of((*this)[row], (*this)[row] + count, isIndex);
  }
  [[noreturn]] void fail(std::size_t row, const std::string& cause) const {
    throw InputError(path_ + ":" + std::to_string(lineNumbers_[row]), cause);
  }

  // NAME.00001 after NAME.00000, if there is such a file
  std::optional<Table> nextPart(const ReadLimits& limits) const {
    const std::size_t dot = path_.find_last_not_of("0123456789"), digits = path_.size() - dot - 1;
    if (dot == path_.npos || path_[dot] != '.' || digits < 1 || digits > 9) return std::nullopt;
    const std::string number = std::to_string(std::stol(path_.substr(dot + 1)) + 1);
    const std::string next = path_.substr(0, dot + 1) +
                             std::string(digits - std::min(digits, number.size()), '0') + number;
    std::error_code absent;
    if (!std::filesystem::is_regular_file(next, absent)) return std::nullopt;
    InputFile file(next, limits);
    LineReader lines(file);
    return lines.withPlaceInErrors([&] { return Table(lines, next, limits); });
  }

 private:
  std::string path_;
  std::vector<double> values_;
  std::vector<std::size_t> starts_{0};
  std::vector<std::int64_t> lineNumbers_;
};

Triplets denseOf(const Table& table, const ReadLimits& limits) {
  limits.checkShape(static_cast<std::int64_t>(table.rows()),
                    static_cast<std::int64_t>(table.width(0)));
  Triplets dense = {static_cast<int>(table.rows()), static_cast<int>(table.width(0)), {}};
  for (int row = 0; row < dense.rows; ++row) {
    for (int column = 0; column < dense.columns; ++column)
      dense.addDense(row, column, table[row][column]);
  }
  return dense;
}

Triplet entryAt(const Table& table, std::size_t row) {
  if (table.width(row) != 3 || !table.hasIndices(row, 2))
    table.fail(row, "expected 'row column value', with whole numbers for the first two");
  return {static_cast<int>(table[row][0]), static_cast<int>(table[row][1]), table[row][2]};
}

// Numbers the entries from 0, in a matrix of so many rows.
Triplets squareOf(std::vector<Triplet> entries, int first, int rows, const ReadLimits& limits) {
  limits.checkShape(rows, rows);
  limits.checkSize(rows, static_cast<double>(entries.size()));
  for (Triplet& entry : entries) {
    entry.row -= first, entry.column -= first;
    if (std::min(entry.row, entry.column) < 0 || std::max(entry.row, entry.column) >= rows) {
      throw BadContent("entry (" + std::to_string(entry.row + first) + ", " +
                       std::to_string(entry.column + first) + ") is outside the " +
                       std::to_string(rows) + " rows; is this only one rank's part?");
    }
  }
  return {rows, rows, std::move(entries)};
}

// hypre: each rank's entries follow its first and last row, and its first and last column.
bool isHypreHeader(const Table& table, std::size_t row) {
  return table.width(row) == 4 && table[row][0] >= 0 && table[row][1] >= table[row][0] - 1 &&
         isIndex(table[row][0]) && isIndex(table[row][1] + 1);
}

Triplets hypreMatrixOf(Table table, const ReadLimits& limits) {
  std::vector<Triplet> entries;
  const int first = static_cast<int>(table[0][0]);
  int end = first;
  for (std::optional<Table> part = std::move(table); part; part = part->nextPart(limits)) {
    if (!isHypreHeader(*part, 0) || (*part)[0][0] != end) break;
    for (std::size_t row = 0; row < part->rows(); ++row) {
      if (!isHypreHeader(*part, row)) {
        entries.push_back(entryAt(*part, row));
      } else if ((*part)[row][0] == end) {
        end = static_cast<int>((*part)[row][1]) + 1;
      } else {
        part->fail(row, "expected hypre's rows to go on from " + std::to_string(end));
      }
    }
  }
  return squareOf(std::move(entries), first, end - first, limits);
}

// A first line may give the rows, the rows and columns, or those and the number of entries.
FileContents tripletsOf(const Table& table, const ReadLimits& limits) {
  const double* top = table[0];
  const std::size_t width = table.width(0);
  const bool hasSizes =
      width <= 3 && table.hasIndices(0, width) && table.rows() > 1 &&
      (width == 1 || top[0] == top[1]) &&
      (width < 3 || (top[0] > 1 && top[2] == static_cast<double>(table.rows() - 1)));
  std::vector<Triplet> entries;
  int least = 1, most = 0;
  for (std::size_t row = hasSizes ? 1 : 0; row < table.rows(); ++row) {
    const Triplet& entry = entries.emplace_back(entryAt(table, row));
    least = std::min({least, entry.row, entry.column});
    most = std::max({most, entry.row, entry.column});
  }
  const int rows = hasSizes ? static_cast<int>(top[0]) : most - least + 1;
  FileContents contents = {squareOf(std::move(entries), least, rows, limits)};
  contents.notes.push_back("read as lines of 'row column value', counted from " +
                           std::to_string(least));
  return contents;
}

FileContents matrixOf(Table table, const ReadLimits& limits) {
  const std::size_t width = table.commonWidth();
  bool mayBeTriplets = width == 3;
  for (std::size_t row = 0; mayBeTriplets && table.rows() == 3 && row < 3; ++row)
    mayBeTriplets = table.hasIndices(row, 2);
  if (width == table.rows() && !mayBeTriplets) return {denseOf(table, limits)};
  if (width == 1)
    throw BadContent("it is a column of numbers, and no matrix; that goes after -rhs");
  if (isHypreHeader(table, 0) && width != 4) return {hypreMatrixOf(std::move(table), limits)};
  return tripletsOf(table, limits);
}

// Whether the rows from `first` on are "index value", with indices that count up from `start`
bool countsUp(const Table& table, std::size_t first, double start) {
  if (table.commonWidth(first) != 2) return false;
  for (std::size_t row = first; row < table.rows(); ++row)
    if (table[row][0] != start + static_cast<double>(row - first)) return false;
  return true;
}

// The values, if they follow hypre's range of indices or their own number
std::optional<std::vector<double>> valuesAfterHeader(const Table& table) {
  const std::vector<double>& all = table.values();
  if (table.width(0) == 1 && all[0] == static_cast<double>(all.size() - 1))
    return std::vector<double>(all.begin() + 1, all.end());
  if (table.width(0) != 2 || all[1] - all[0] + 2 != static_cast<double>(table.rows()) ||
      (table.rows() > 1 && !countsUp(table, 1, all[0])))
    return std::nullopt;
  std::vector<double> values;
  for (std::size_t row = 1; row < table.rows(); ++row) values.push_back(table[row][1]);
  return values;
}

Triplets rightSidesOf(const Table& table, const ReadLimits& limits) {
  const auto length = static_cast<std::size_t>(*limits.vectorLength);
  // A column whose first value happens to count the others is told by the length that is wanted.
  const bool isWhole = table.values().size() == length && table.width(0) == 1;
  std::optional<std::vector<double>> values = isWhole ? std::nullopt : valuesAfterHeader(table);
  if (values) {
    for (auto part = table.nextPart(limits); part && values->size() < length;
         part = part->nextPart(limits)) {
      const std::optional<std::vector<double>> more = valuesAfterHeader(*part);
      if (!more) part->fail(0, "expected the size of this rank's part of the vector");
      values->insert(values->end(), more->begin(), more->end());
    }
  } else if (table.values().size() != length && (countsUp(table, 0, 0) || countsUp(table, 0, 1))) {
    values.emplace();
    for (std::size_t row = 0; row < table.rows(); ++row) values->push_back(table[row][1]);
  } else if (table.values().size() != length && table.commonWidth() > 0) {
    return denseOf(table, limits);
  }
  const std::vector<double>& column = values ? *values : table.values();
  limits.checkShape(static_cast<std::int64_t>(column.size()), 1);
  Triplets vector = {static_cast<int>(column.size()), 1, {}};
  for (int row = 0; row < vector.rows; ++row) vector.addDense(row, 0, column[row]);
  return vector;
}

}  // namespace

bool atNumberTable(LineReader& lines) {
  Words words;
  int titles = 0;
  for (std::size_t at = 0; at < longestPreamble && titles < 2 && lines.ahead(at); ++at) {
    splitFields(*lines.ahead(at), words);
    if (words.empty()) continue;
    splitWords(std::string_view(words[0]), words, ",");
    if (!words.empty() && isNumber(words[0])) return true;
    ++titles;
  }
  return false;
}

FileContents readNumberTable(LineReader& lines, const std::string& path, const ReadLimits& limits) {
  Table table(lines, path, limits);
  try {
    if (limits.vectorLength) return {rightSidesOf(table, limits)};
    return matrixOf(std::move(table), limits);
  } catch (const BadContent& cause) {
    throw InputError(path, cause.what());  // no one line is at fault
  }
}

}  // namespace pipegpu::systems
