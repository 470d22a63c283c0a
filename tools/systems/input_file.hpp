// The bytes of a file or pipe, inflated if they are gzipped.
#pragma once

#include <zlib.h>

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

namespace pipegpu::systems {

class InputFile {
 public:
  explicit InputFile(std::string path);

  // All the bytes that are buffered: at least `count`, which is small, unless the file ends first.
  // The view lasts until the next peek. Throws BadContent for a damaged stream.
  std::string_view peek(std::size_t count) {
    if (end_ - begin_ < count) refill();
    return {buffer_.data() + begin_, end_ - begin_};
  }
  // Moves past bytes that peek() has shown.
  void skip(std::size_t count) {
    begin_ += count;
    offset_ += count;
  }

  const std::string& path() const { return path_; }
  std::uint64_t offset() const { return offset_; }

 private:
  void refill();

  std::string path_;
  std::unique_ptr<gzFile_s, int (*)(gzFile)> file_;
  std::vector<char> buffer_;
  std::size_t begin_ = 0;
  std::size_t end_ = 0;
  std::uint64_t offset_ = 0;
};

inline bool startsWith(std::string_view text, std::string_view prefix) {
  return text.substr(0, prefix.size()) == prefix;
}

}  // namespace pipegpu::systems
