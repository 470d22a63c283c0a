// The header has a title; counts of lines; a type such as RSA with the sizes; Fortran's formats for
// each list; and, with right-hand sides, their kind and number. The lists are the columns' starts,
// the rows, the values and the right-hand sides. Indices count from 1.
#include "systems/harwell_boeing.hpp"

#include <algorithm>
#include <cmath>
#include <regex>

#include "systems/numbers.hpp"

namespace pipegpu::systems {
namespace {

// As in (1P,5E16.8): a scale of 10^1, and five fields of sixteen characters
struct Format {
  int scale = 0;
  std::size_t perLine = 1, width = 0;
};

std::vector<Format> formatsIn(const std::string& line) {
  static const std::regex pattern(R"(\( *(?:(-?\d)P[, ]*)?(\d{0,4})\(?[IEDFG]S?([1-9]\d{0,2}))",
                                  std::regex::icase);
  std::vector<Format> formats;
  const std::string start = line.substr(0, 200);
  for (std::sregex_iterator match(start.begin(), start.end(), pattern), end; match != end;
       ++match) {
    const auto number = [&](int part, int otherwise) {
      return (*match)[part].length() > 0 ? std::stoi((*match)[part]) : otherwise;
    };
    formats.push_back({number(1, 0), static_cast<std::size_t>(std::max(number(2, 1), 1)),
                       static_cast<std::size_t>(number(3, 1))});
  }
  return formats;
}

class HarwellBoeingParser {
 public:
  HarwellBoeingParser(LineReader& lines, const ReadLimits& limits)
      : lines_(lines), limits_(limits) {}

  FileContents parse() {
    readHeader();
    const std::vector<double> starts = readList(formats_[0], size_ + 1, "column starts");
    const std::vector<double> rows = readList(formats_[1], entries_, "rows");
    const std::vector<double> values =
        isPattern() ? std::vector<double>(entries_, 1) : readList(formats_[2], entries_, "values");
    if (starts.front() != 1 || starts.back() != static_cast<double>(entries_ + 1) ||
        !std::is_sorted(starts.begin(), starts.end()))
      throw BadContent("the columns' starts do not rise from 1 to the number of entries");

    FileContents contents = {{static_cast<int>(size_), static_cast<int>(size_), {}}};
    std::vector<Triplet>& entries = contents.main.entries;
    std::size_t at = 0;
    for (int column = 0; column < size_; ++column) {
      for (; static_cast<double>(at + 1) < starts[column + 1]; ++at) {
        if (rows[at] < 1 || rows[at] > static_cast<double>(size_))
          throw BadContent("the row of entry " + std::to_string(at + 1) + " is out of range");
        entries.push_back({static_cast<int>(rows[at]) - 1, column, values[at]});
      }
    }
    if (type_[1] != 'u' && type_[1] != 'r') addMirrorImages(entries, type_[1] == 'z' ? -1 : 1);
    if (sides_ > 0) contents.rightSides = readRightSides();
    if (limits_.vectorLength && sides_ == 0)
      throw BadContent("this Harwell-Boeing file has no right-hand side in full form");
    return contents;
  }

 private:
  bool isPattern() const { return type_[0] == 'p' || type_[0] == 'q'; }

  const Words& nextWords(std::size_t least) {
    if (!lines_.advance()) throw BadContent("the file is truncated inside its header");
    splitWords(lines_.line(), words_);
    if (words_.size() < least) throw BadContent("this line of the Harwell-Boeing header is short");
    return words_;
  }

  void readHeader() {
    nextWords(0);
    const bool hasSides = nextWords(4).size() > 4 && parseInteger(words_[4]) > 0;
    type_ = inLowerCase(nextWords(4)[0]);
    if (type_[0] == 'c') throw BadContent("the values are complex, and pipegpu is real");
    if (type_[2] == 'e') throw BadContent("the matrix is in elemental form; assemble it");
    size_ = parseInteger(words_[1]), entries_ = parseInteger(words_[3]);
    const ReadLimits ofMatrix = limits_.forLength({});
    ofMatrix.checkShape(size_, parseInteger(words_[2]));
    ofMatrix.checkSize(static_cast<double>(size_), 2 * static_cast<double>(entries_));

    nextWords(1);
    formats_ = formatsIn(lines_.line());
    if (formats_.size() < (isPattern() ? 2U : 3U) + (hasSides ? 1 : 0))
      throw BadContent("expected a Fortran format for each list, found " + quote(lines_.line()));
    if (hasSides && inLowerCase(nextWords(2)[0])[0] == 'f') sides_ = parseInteger(words_[1]);
    ofMatrix.checkSize(0, static_cast<double>(size_) * static_cast<double>(sides_));
  }

  // Fields may touch. Some writers ignore their own widths, but then leave blanks between them.
  std::vector<double> readList(const Format& format, std::int64_t count, const char* what) {
    std::vector<double> list;
    while (static_cast<std::int64_t>(list.size()) < count) {
      if (!lines_.advance()) throw BadContent(std::string("the file is truncated in its ") + what);
      const std::size_t wanted = std::min<std::size_t>(format.perLine, count - list.size());
      splitWords(lines_.line(), words_);
      if (words_.size() == wanted && std::all_of(words_.begin(), words_.end(), isNumber)) {
        for (const std::string_view word : words_) list.push_back(valueOf(word, format));
        continue;
      }
      for (std::size_t field = 0; field < wanted; ++field) {
        const std::string& line = lines_.line();
        std::string word = line.substr(std::min(field * format.width, line.size()), format.width);
        word.erase(std::remove(word.begin(), word.end(), ' '), word.end());
        if (word.empty()) throw BadContent("expected " + std::to_string(wanted) + " " + what);
        list.push_back(valueOf(word, format));
      }
    }
    return list;
  }

  // Fortran applies the scale only to a number without an exponent.
  double valueOf(std::string_view word, const Format& format) const {
    double value = parseReal(word);
    if (format.scale != 0 && word.find_first_of("eEdD+-", 1) == word.npos)
      value /= std::pow(10.0, format.scale);
    limits_.checkValue(value);
    return value;
  }

  Triplets readRightSides() {
    Triplets sides = {static_cast<int>(size_), static_cast<int>(sides_), {}};
    int at = 0;
    for (const double value : readList(formats_.back(), size_ * sides_, "right-hand sides"))
      sides.entries.push_back({at % sides.rows, at / sides.rows, value}), ++at;
    return sides;
  }

  LineReader& lines_;
  const ReadLimits& limits_;
  Words words_;
  std::string type_;
  std::int64_t size_ = 0, entries_ = 0, sides_ = 0;
  std::vector<Format> formats_;
};

}  // namespace

bool atHarwellBoeing(LineReader& lines) {
  const std::string* formats = lines.ahead(3);
  if (!formats || formats->find('(') == formats->npos) return false;
  static const std::regex type(" *[rcipq][suhzr][ae] +\\d.*", std::regex::icase);
  return std::regex_match(lines.ahead(2)->substr(0, 80), type);
}

FileContents readHarwellBoeing(LineReader& lines, const ReadLimits& limits) {
  return HarwellBoeingParser(lines, limits).parse();
}

}  // namespace pipegpu::systems
