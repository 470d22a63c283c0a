#include "ksp/heap.hpp"

#include <malloc.h>

#include <cstdlib>
#include <new>

#if defined(__SANITIZE_ADDRESS__)
extern "C" size_t __sanitizer_get_current_allocated_bytes();  // NOLINT: the sanitizer's own name
#endif

namespace {
thread_local long callsOfNew = 0;
}

// These replace the standard operators in the whole process, the plugin included.
void* operator new(size_t bytes, const std::nothrow_t&) noexcept {
  ++callsOfNew;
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

double heapBytes() {
#if defined(__SANITIZE_ADDRESS__)
  return static_cast<double>(__sanitizer_get_current_allocated_bytes());
#else
  const struct mallinfo2 heap = mallinfo2();
  return static_cast<double>(heap.uordblks + heap.hblkhd);
#endif
}

}  // namespace pipegpu::test
