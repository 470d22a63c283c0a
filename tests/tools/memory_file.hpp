// A file that has a path but lives in this process's memory.
#pragma once

#include <sys/mman.h>
#include <unistd.h>

#include <fstream>
#include <iterator>
#include <stdexcept>
#include <string>
#include <string_view>

namespace pipegpu::test {

class MemoryFile {
 public:
  explicit MemoryFile(std::string_view bytes = "") : descriptor_(memfd_create("test", 0)) {
    if (write(descriptor_, bytes.data(), bytes.size()) == static_cast<ssize_t>(bytes.size()))
      return;
    close(descriptor_);
    throw std::runtime_error("cannot create a file in memory");
  }
  MemoryFile(const MemoryFile&) = delete;
  MemoryFile& operator=(const MemoryFile&) = delete;
  ~MemoryFile() { close(descriptor_); }

  std::string path() const { return "/proc/self/fd/" + std::to_string(descriptor_); }
  std::string bytes() const {
    std::ifstream file(path(), std::ios::binary);
    return {std::istreambuf_iterator<char>(file), {}};
  }

 private:
  int descriptor_;
};

}  // namespace pipegpu::test
