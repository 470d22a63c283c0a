// The exception for a file that cannot be read as asked.
#pragma once

#include <cstdint>
#include <stdexcept>
#include <string>

namespace pipegpu::systems {

// Reads "place: cause", where the place is "file", "file:line" or "file: byte offset".
class InputError : public std::runtime_error {
 public:
  InputError(const std::string& place, const std::string& cause)
      : std::runtime_error(place + ": " + cause) {}
};

// A cause alone, from code that does not know where the reader stands. The reader adds the place.
class BadContent : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

inline std::string shapeText(std::int64_t rows, std::int64_t columns) {
  return std::to_string(rows) + " x " + std::to_string(columns);
}

}  // namespace pipegpu::systems
