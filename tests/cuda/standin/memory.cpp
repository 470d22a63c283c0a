#include "cuda/standin/memory.hpp"

#include <sys/mman.h>

#include <cstring>

#include "cuda/standin/misuse.hpp"
#include "device/grid.hpp"

namespace standin {

GuardedMemory::GuardedMemory(std::size_t bytes) : bytes_(bytes) {
  constexpr std::size_t pageBytes = 4096;
  constexpr std::size_t largest = std::size_t{4} << 30;
  if (bytes > largest) return;
  const std::size_t usable = pipegpu::roundUp(bytes, pageBytes);
  void* const mapping =
      mmap(nullptr, usable + pageBytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (mapping == MAP_FAILED) return;
  mapping_ = mapping;
  mappedBytes_ = usable + pageBytes;
  char* const guard = static_cast<char*>(mapping) + usable;
  require(mprotect(guard, pageBytes, PROT_NONE) == 0, "cannot protect a guard page");
  std::memset(mapping, 0xff, usable);
  start_ = reinterpret_cast<std::uintptr_t>(guard) - pipegpu::roundUp(bytes, sizeof(pipegpu::Real));
}

GuardedMemory::~GuardedMemory() {
  if (mapping_) munmap(mapping_, mappedBytes_);
}

}  // namespace standin
