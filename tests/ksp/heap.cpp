#include "ksp/heap.hpp"

#include <malloc.h>
#include <unistd.h>

#include <cstdlib>
#include <fstream>
#include <new>
#include <utility>

#if defined(__SANITIZE_ADDRESS__)
extern "C" size_t __sanitizer_get_current_allocated_bytes();  // NOLINT: the sanitizer's own name
#endif

namespace {
thread_local long callsOfNew = 0;
thread_local long successesLeft = -1;
thread_local size_t failingBytes = 0;
}  // namespace

// These replace the standard operators in the whole process, the plugin included.
void* operator new(size_t bytes, const std::nothrow_t&) noexcept {
  ++callsOfNew;
  if (successesLeft >= 0 && bytes >= failingBytes && successesLeft-- == 0) return nullptr;
  return std::malloc(bytes == 0 ? 1 : bytes);
}

void* operator new(size_t bytes) {
  void* const block = operator new(bytes, std::nothrow);
  if (!block) throw std::bad_alloc();
  return block;
}

void operator delete(void* block) noexcept { std::free(block); }

void operator delete(void* block, size_t) noexcept { std::free(block); }

namespace pipegpu::test {

long newCalls() { return callsOfNew; }

void failNewAfter(long successes, std::size_t bytes) {
  successesLeft = successes;
  failingBytes = bytes;
}

bool endNewFailure() { return std::exchange(successesLeft, -1) < 0; }

AddressSpaceCap::AddressSpaceCap(double bytes) {
  rlim_t pages = 0;
  malloc_trim(0);
  std::ifstream("/proc/self/statm") >> pages;
  getrlimit(RLIMIT_AS, &before_);
  const rlimit cap = {pages * getpagesize() + static_cast<rlim_t>(bytes), before_.rlim_max};
  setrlimit(RLIMIT_AS, &cap);
}

AddressSpaceCap::~AddressSpaceCap() { setrlimit(RLIMIT_AS, &before_); }

double heapBytes() {
#if defined(__SANITIZE_ADDRESS__)
  return static_cast<double>(__sanitizer_get_current_allocated_bytes());
#else
  const struct mallinfo2 heap = mallinfo2();
  return static_cast<double>(heap.uordblks + heap.hblkhd);
#endif
}

}  // namespace pipegpu::test
