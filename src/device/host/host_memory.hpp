#pragma once

#include <cstddef>
#include <mutex>
#include <vector>

namespace pipegpu {

// A long stretch goes back to the kernel until it is touched, which much of GMRES's basis never is.
// It must be private memory that no file backs.
void zeroLazily(char* begin, char* end);

// The host back end's buffers. All but small ones share chunks of huge pages, which fault in
// several times sooner. A few empty chunks are kept: a program that makes a new matrix for each
// solve would otherwise fault them in each time.
class HostMemory {
 public:
  HostMemory() = default;
  ~HostMemory();
  HostMemory(const HostMemory&) = delete;
  HostMemory& operator=(const HostMemory&) = delete;

  // Throws Error if memory is short.
  void* allocate(std::size_t bytes, bool zeroed);
  void release(void* start, std::size_t bytes) noexcept;
  // Gives the empty chunks back.
  void trim() noexcept;
  // A new chunk of any size takes their pages. While this is on, all of them are kept for that.
  void recycle(bool isOn) noexcept;

 private:
  struct Span {
    char *begin, *end;
  };
  struct Chunk {
    Span whole;
    char* untouched;          // from here on it is still zero
    std::vector<Span> taken;  // in order

    std::size_t bytes() const { return whole.end - whole.begin; }
    // From the first gap that is large enough, or null.
    void* take(std::size_t count, bool zeroed);
  };

  void* allocateInChunk(std::size_t bytes, bool zeroed);
  bool moveSparePages(char* target, std::size_t bytes, std::size_t& moved) noexcept;
  void unmapEmptyChunks(std::size_t keptBytes = 0) noexcept;

  std::mutex mutex_;
  std::vector<Chunk> chunks_;
  int recyclers_ = 0;
};

}  // namespace pipegpu
