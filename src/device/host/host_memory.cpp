#include "device/host/host_memory.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <cstring>

#include "device/error.hpp"
#include "device/grid.hpp"

namespace pipegpu {
namespace {

constexpr std::size_t cacheLinePair = 128;
constexpr std::size_t page = std::size_t{64} << 10;  // the largest base page of any Linux
constexpr std::size_t hugePage = std::size_t{2} << 20;
constexpr std::size_t maxKeptBytes = std::size_t{64} << 20;  // as much as glibc's malloc() may keep

// One huge page faults in sooner than the small ones that would fill three quarters of it.
std::size_t mappedBytes(std::size_t bytes) {
  return roundUp(bytes, bytes % hugePage >= hugePage / 4 * 3 ? hugePage : page);
}

// Zero pages that cost nothing until touched, aligned so that the kernel may use huge ones.
void* mapPages(std::size_t bytes) {
  void* mapped =
      mmap(nullptr, bytes + hugePage, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (mapped == MAP_FAILED) return nullptr;
  const auto address = reinterpret_cast<std::uintptr_t>(mapped);
  const std::size_t lead = roundUp<std::uintptr_t>(address, hugePage) - address;
  char* start = static_cast<char*>(mapped) + lead;
  if (lead > 0) munmap(mapped, lead);
  munmap(start + bytes, hugePage - lead);
  madvise(start, bytes, MADV_HUGEPAGE);
  return start;
}

}  // namespace

HostMemory::HostMemory() { kept_.reserve(maxKeptBytes / hugePage); }  // so release() cannot fail

HostMemory::~HostMemory() { keepAtMost(0); }

void* HostMemory::allocate(std::size_t bytes, bool zeroed) {
  const std::size_t mapped = mappedBytes(bytes);
  const bool isLarge = mapped >= hugePage;
  void* start =
      isLarge ? reuse(mapped) : std::aligned_alloc(cacheLinePair, roundUp(bytes, cacheLinePair));
  if (start && zeroed) std::memset(start, 0, bytes);
  if (!start && isLarge) {
    keepAtMost(0);  // the sizes have changed
    start = mapPages(mapped);
  }
  if (start) return start;
  throw Error(Error::Cause::outOfMemory,
              "The host is out of memory: " + std::to_string(bytes) + " bytes were needed");
}

void HostMemory::release(void* start, std::size_t bytes) noexcept {
  bytes = mappedBytes(bytes);
  if (bytes < hugePage) return std::free(start);
  if (bytes > maxKeptBytes) {
    munmap(start, bytes);
    return;
  }
  keepAtMost(maxKeptBytes - bytes);
  kept_.push_back({start, bytes});
  keptBytes_ += bytes;
}

void* HostMemory::reuse(std::size_t bytes) {
  const auto found = std::find_if(kept_.begin(), kept_.end(),
                                  [&](const Mapping& kept) { return kept.bytes == bytes; });
  if (found == kept_.end()) return nullptr;
  void* start = found->start;
  kept_.erase(found);
  keptBytes_ -= bytes;
  return start;
}

void HostMemory::keepAtMost(std::size_t bytes) noexcept {
  while (keptBytes_ > bytes) {
    munmap(kept_.front().start, kept_.front().bytes);
    keptBytes_ -= kept_.front().bytes;
    kept_.erase(kept_.begin());
  }
}

}  // namespace pipegpu
