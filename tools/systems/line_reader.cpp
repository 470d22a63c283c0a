#include "systems/line_reader.hpp"

#include <algorithm>
#include <array>

#include "systems/input_error.hpp"

namespace pipegpu::systems {
namespace {

using namespace std::string_view_literals;

// Far beyond the format's 1,024 characters; it only stops a file without line ends early.
constexpr std::size_t longestLine = 1 << 20;

struct Encoding {
  std::string_view start;
  bool isMark;  // otherwise the start is the banner's first '%'
  std::size_t unitBytes;
  std::size_t lowByte;
};

// Longer starts come before their prefixes.
constexpr std::array<Encoding, 7> encodings{{{"\xEF\xBB\xBF"sv, true, 1, 0},
                                             {"\xFF\xFE\0\0"sv, true, 4, 0},
                                             {"\0\0\xFE\xFF"sv, true, 4, 3},
                                             {"\xFF\xFE"sv, true, 2, 0},
                                             {"\xFE\xFF"sv, true, 2, 1},
                                             {"%\0"sv, false, 2, 0},
                                             {"\0%"sv, false, 2, 1}}};

bool isLineEnd(int character) { return character == '\n' || character == '\r'; }

// Text that is pasted from a web page has no-break spaces.
void useOrdinarySpaces(std::string& line) {
  constexpr std::string_view noBreakSpace = "\xC2\xA0";
  for (auto at = line.find(noBreakSpace); at != line.npos; at = line.find(noBreakSpace, at)) {
    line.replace(at, noBreakSpace.size(), "  ");
  }
}

}  // namespace

LineReader::LineReader(InputFile& file) : file_(file) {
  for (const Encoding& encoding : encodings) {
    if (!startsWith(file_.peek(encoding.start.size()), encoding.start)) continue;
    if (encoding.isMark) file_.skip(encoding.start.size());
    unitBytes_ = encoding.unitBytes;
    lowByte_ = encoding.lowByte;
    break;
  }
}

bool LineReader::advance() {
  if (ahead_.empty()) {
    if (!fetch(line_)) return false;
  } else {
    line_ = std::move(ahead_.front());
    ahead_.pop_front();
  }
  return ++number_, true;
}

const std::string* LineReader::ahead(std::size_t count) {
  for (std::string line; ahead_.size() <= count && fetch(line);) ahead_.push_back(line);
  return count < ahead_.size() ? &ahead_[count] : nullptr;
}

bool LineReader::fetch(std::string& line) {
  line.clear();
  int character = peekCharacter();
  if (character == endOfFile) return false;
  ++fetched_;
  isFetching_ = true;
  for (; character != endOfFile && !isLineEnd(character); character = peekCharacter()) {
    takeOrdinaryCharacters(line);
    if (line.size() > longestLine) throw BadContent("the line is over a million characters long");
  }
  useOrdinarySpaces(line);
  endsInsideLine_ = character == endOfFile;
  if (!endsInsideLine_) file_.skip(unitBytes_);
  if (character == '\r' && peekCharacter() == '\n') file_.skip(unitBytes_);
  isFetching_ = false;
  return true;
}

int LineReader::peekCharacter() {
  const std::string_view unit = file_.peek(unitBytes_).substr(0, unitBytes_);
  if (unit.empty()) return endOfFile;
  if (unit.size() < unitBytes_) throw BadContent("the file is truncated inside a character");
  for (std::size_t i = 0; i < unitBytes_; ++i) {
    if (i != lowByte_ && unit[i] != 0) return '?';
  }
  return static_cast<unsigned char>(unit[lowByte_]);
}

void LineReader::takeOrdinaryCharacters(std::string& line) {
  if (unitBytes_ > 1) {
    const int character = peekCharacter();
    line += character < 0x80 ? static_cast<char>(character) : '?';
    file_.skip(unitBytes_);
    return;
  }
  const std::string_view bytes = file_.peek(1);
  const std::size_t length = std::find_if(bytes.begin(), bytes.end(), isLineEnd) - bytes.begin();
  line += bytes.substr(0, length);
  file_.skip(length);
}

}  // namespace pipegpu::systems
