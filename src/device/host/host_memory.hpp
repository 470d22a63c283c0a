#pragma once

#include <cstddef>
#include <vector>

namespace pipegpu {

// The host back end's buffers. Large ones get huge pages, and the last few that were freed are
// kept: a program that makes a new matrix for each solve would otherwise fault them in each time.
class HostMemory {
 public:
  HostMemory();
  ~HostMemory();
  HostMemory(const HostMemory&) = delete;
  HostMemory& operator=(const HostMemory&) = delete;

  // Throws Error if memory is short.
  void* allocate(std::size_t bytes, bool zeroed);
  void release(void* start, std::size_t bytes) noexcept;

 private:
  struct Mapping {
    void* start;
    std::size_t bytes;
  };

  void* reuse(std::size_t bytes);
  void keepAtMost(std::size_t bytes) noexcept;

  std::vector<Mapping> kept_;  // oldest first
  std::size_t keptBytes_ = 0;
};

}  // namespace pipegpu
