// The lines of a text file, whatever saved it: LF, CRLF or CR; UTF-8, UTF-16 or UTF-32.
#pragma once

#include <cstdint>
#include <string>

#include "systems/input_file.hpp"

namespace pipegpu::systems {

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
  bool endsInsideLine() const { return endsInsideLine_; }

 private:
  static constexpr int endOfFile = -1;

  int peekCharacter();
  void takeOrdinaryCharacters();

  InputFile& file_;
  std::size_t unitBytes_ = 1;
  std::size_t lowByte_ = 0;  // the place in a code unit of the byte that holds ASCII
  std::string line_;
  std::int64_t number_ = 0;
  bool endsInsideLine_ = false;
};

}  // namespace pipegpu::systems
