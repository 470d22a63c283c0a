// The bytes of a file or pipe, inflated if they are gzipped, or of something unpacked from one.
#pragma once

#include <zlib.h>

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "systems/input_error.hpp"
#include "systems/read_limits.hpp"

namespace pipegpu::systems {

class InputFile {
 public:
  // Fills as much of a buffer as it likes, and returns how much: nothing only at the end.
  using Source = std::function<std::size_t(char* buffer, std::size_t room)>;

  InputFile(std::string path, const ReadLimits& limits);
  // What is unpacked from `packed`, and counts towards that file's limits
  InputFile(std::string path, const InputFile& packed, Source source);

  // All the bytes that are buffered: at least `count`, which is small, unless the file ends first.
  // The view lasts until the next peek. Throws BadContent for a damaged stream.
  std::string_view peek(std::size_t count) {
    if (end_ - begin_ < count) refill(count);
    return {buffer_.data() + begin_, end_ - begin_};
  }
  // Moves past bytes that peek() has shown.
  void skip(std::size_t count) {
    begin_ += count;
    offset_ += count;
  }
  // Both, for exactly so many. Throws BadContent if the file ends first.
  std::string_view take(std::size_t count) {
    const std::string_view bytes = peek(count).substr(0, count);
    if (bytes.size() < count) throw BadContent("the file is truncated");
    skip(count);
    return bytes;
  }
  // So many bytes are wanted and fit in memory, however well they are packed.
  void expect(double bytes) { origin_->expectedBytes += bytes; }
  // Checksums come last.
  void skipToEnd();

  const std::string& path() const { return path_; }
  std::uint64_t offset() const { return offset_; }

 private:
  static constexpr int layers = 3;  // gzip, another compressor, an archive's members
  struct Origin {
    std::unique_ptr<gzFile_s, int (*)(gzFile)> file;
    ReadLimits limits;
    double unpackedBytes[layers] = {}, expectedBytes = 0;
  };

  void refill(std::size_t count);

  std::string path_;
  std::shared_ptr<Origin> origin_;
  int layer_ = 0;
  Source source_;
  std::vector<char> buffer_ = std::vector<char>(1 << 16);
  std::size_t begin_ = 0;
  std::size_t end_ = 0;
  std::uint64_t offset_ = 0;
};

inline bool startsWith(std::string_view text, std::string_view prefix) {
  return text.substr(0, prefix.size()) == prefix;
}

inline bool endsWith(std::string_view text, std::string_view end) {
  return text.size() >= end.size() && text.substr(text.size() - end.size()) == end;
}

}  // namespace pipegpu::systems
