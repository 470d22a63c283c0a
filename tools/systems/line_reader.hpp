// The lines of a text file, whatever saved it: LF, CRLF or CR; UTF-8, UTF-16 or UTF-32.
#pragma once

#include <algorithm>
#include <cstdint>
#include <deque>
#include <string>

#include "systems/input_file.hpp"

namespace pipegpu::systems {

// So many lines of comments, or of a program's other output, may come before the data.
constexpr std::size_t longestPreamble = 1000;

class LineReader {
 public:
  explicit LineReader(InputFile& file);

  // Moves to the next line; false at the end of the file.
  bool advance();
  // Without its line end. Characters of UTF-16 and UTF-32 beyond ASCII become '?'.
  const std::string& line() const { return line_; }
  // Counted from 1.
  std::int64_t number() const { return number_; }
  // Whether the file ended before this line did.
  bool endsInsideLine() const { return endsInsideLine_ && ahead_.empty(); }
  // The line that so many further calls of advance(), and one more, would reach; null past the end
  const std::string* ahead(std::size_t count);

  // Turns the BadContent of a reader into an InputError that names the file and the line.
  template <class Read>
  auto withPlaceInErrors(Read read) try {
    return read();
  } catch (const BadContent& cause) {
    const std::int64_t line = isFetching_ ? fetched_ : number_;
    throw InputError(file_.path() + ":" + std::to_string(std::max<std::int64_t>(line, 1)),
                     cause.what());
  }

 private:
  static constexpr int endOfFile = -1;

  bool fetch(std::string& line);
  int peekCharacter();
  void takeOrdinaryCharacters(std::string& line);

  InputFile& file_;
  std::size_t unitBytes_ = 1;
  std::size_t lowByte_ = 0;  // the place in a code unit of the byte that holds ASCII
  std::string line_;
  std::deque<std::string> ahead_;
  std::int64_t number_ = 0, fetched_ = 0;
  bool endsInsideLine_ = false, isFetching_ = false;
};

}  // namespace pipegpu::systems
