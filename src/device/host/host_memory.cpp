#include "device/host/host_memory.hpp"

#include <malloc.h>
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
constexpr std::size_t hugePage = std::size_t{2} << 20;
// Small pages for this many bytes fault in about as soon as one huge page.
constexpr std::size_t fewestChunkedBytes = hugePage / 8;
constexpr std::size_t sharedChunkBytes = 8 * hugePage;
constexpr std::size_t maxKeptBytes = std::size_t{64} << 20;  // as much as glibc's malloc() may keep

constexpr std::size_t fewestBytesToTrim = sharedChunkBytes;

void trimHeap() {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
}

// Zero pages that cost nothing until touched, aligned so that the kernel may use huge ones.
char* mapPages(std::size_t bytes) {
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

void zeroLazily(char* begin, char* end) {
  const auto address = reinterpret_cast<std::uintptr_t>(begin);
  const std::size_t bytes = end - begin,
                    lead = roundUp<std::uintptr_t>(address, hugePage) - address;
  const std::size_t pages = bytes < 2 * hugePage ? 0 : (bytes - lead) / hugePage * hugePage;
  if (pages > 0 && madvise(begin + lead, pages, MADV_DONTNEED) == 0) {
    std::fill_n(begin, lead, 0);
    begin += lead + pages;
  }
  std::fill(begin, end, 0);
}

void* HostMemory::Chunk::take(std::size_t count, bool zeroed) {
  char* begin = whole.begin;
  const auto fitsBefore = [&](const char* end) {
    return static_cast<std::size_t>(end - begin) >= count;
  };
  auto next = taken.begin();
  for (; next != taken.end() && !fitsBefore(next->begin); ++next) begin = next->end;
  if (!fitsBefore(whole.end)) return nullptr;
  char* end = begin + count;
  taken.insert(next, {begin, end});
  if (zeroed) zeroLazily(begin, std::min(end, untouched));
  untouched = std::max(untouched, end);
  return begin;
}

HostMemory::~HostMemory() { unmapEmptyChunks(); }

void* HostMemory::allocate(std::size_t bytes, bool zeroed) {
  const std::size_t rounded = roundUp(bytes, cacheLinePair);
  const bool isSmall = bytes < fewestChunkedBytes;
  void* start =
      isSmall ? std::aligned_alloc(cacheLinePair, rounded) : allocateInChunk(rounded, zeroed);
  if (start) return isSmall && zeroed ? std::memset(start, 0, bytes) : start;
  throw Error(Error::Cause::outOfMemory,
              "The host is out of memory: " + std::to_string(bytes) + " bytes were needed");
}

// A buffer that outgrows a shared chunk has its own, which no smaller one may keep alive.
void* HostMemory::allocateInChunk(std::size_t bytes, bool zeroed) {
  const std::lock_guard<std::mutex> lock(mutex_);
  const std::size_t chunkBytes = std::max(sharedChunkBytes, roundUp(bytes, hugePage));
  for (Chunk& chunk : chunks_) {
    if (void* start = chunk.bytes() == chunkBytes ? chunk.take(bytes, zeroed) : nullptr)
      return start;
  }
  unmapEmptyChunks();  // the sizes have changed
  // What a large set-up has freed, PETSc's too, would stay resident in the heap beside these.
  if (bytes >= fewestBytesToTrim) trimHeap();
  chunks_.reserve(chunks_.size() + 1);
  char* start = mapPages(chunkBytes);
  if (!start) return nullptr;
  chunks_.push_back({{start, start + chunkBytes}, start, {}});
  return chunks_.back().take(bytes, zeroed);
}

void HostMemory::release(void* start, std::size_t bytes) noexcept {
  if (bytes < fewestChunkedBytes) return std::free(start);
  const std::lock_guard<std::mutex> lock(mutex_);
  const auto holdsStart = [&](Span span) { return span.begin <= start && start < span.end; };
  const auto chunk = std::find_if(chunks_.begin(), chunks_.end(), [&](const Chunk& candidate) {
    return holdsStart(candidate.whole);
  });
  chunk->taken.erase(std::find_if(chunk->taken.begin(), chunk->taken.end(), holdsStart));
  if (!chunk->taken.empty()) return;

  std::size_t keptBytes = 0;
  for (const Chunk& other : chunks_) keptBytes += other.taken.empty() ? other.bytes() : 0;
  if (keptBytes <= maxKeptBytes) return;
  munmap(chunk->whole.begin, chunk->bytes());
  chunks_.erase(chunk);
}

void HostMemory::trim() noexcept {
  const std::lock_guard<std::mutex> lock(mutex_);
  unmapEmptyChunks();
}

void HostMemory::unmapEmptyChunks() noexcept {
  const auto unmapIfEmpty = [](const Chunk& chunk) {
    if (chunk.taken.empty()) munmap(chunk.whole.begin, chunk.bytes());
    return chunk.taken.empty();
  };
  chunks_.erase(std::remove_if(chunks_.begin(), chunks_.end(), unmapIfEmpty), chunks_.end());
}

}  // namespace pipegpu
