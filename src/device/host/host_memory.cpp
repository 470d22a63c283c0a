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

constexpr std::size_t fewestBytesToTrim = sharedChunkBytes / 5;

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
  if (zeroed && begin < untouched) zeroLazily(begin, std::min(end, untouched));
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
  // What a large set-up has freed, PETSc's too, would stay resident in the heap beside these.
  if (bytes >= fewestBytesToTrim) trimHeap();
  chunks_.reserve(chunks_.size() + 1);
  char* start = mapPages(chunkBytes);
  if (!start) unmapEmptyChunks(), start = mapPages(chunkBytes);
  if (!start) return nullptr;
  std::size_t moved = 0;
  if (!moveSparePages(start, chunkBytes, moved)) {  // which may have left a hole
    munmap(start, chunkBytes);
    moved = 0;
    if (!(start = mapPages(chunkBytes))) return nullptr;
  }
  if (recyclers_ == 0) unmapEmptyChunks();  // the sizes have changed
  if (zeroed) std::memset(start, 0, std::min(bytes, moved));
  chunks_.push_back({{start, start + chunkBytes}, start + moved, {}});
  return chunks_.back().take(bytes, false);
}

// A fresh page costs a fault and its zeros, and under a hypervisor several times as much. Pages
// move one by one, since mremap() takes no range that has been put together.
bool HostMemory::moveSparePages(char* target, std::size_t bytes, std::size_t& moved) noexcept {
  for (Chunk& chunk : chunks_) {
    char*& next = chunk.whole.begin;
    while (chunk.taken.empty() && next < chunk.untouched && moved < bytes) {
      if (mremap(next, hugePage, hugePage, MREMAP_MAYMOVE | MREMAP_FIXED, target + moved) ==
          MAP_FAILED)
        return false;
      next += hugePage, moved += hugePage;
    }
  }
  return true;
}

void HostMemory::release(void* start, std::size_t bytes) noexcept {
  if (bytes < fewestChunkedBytes) return std::free(start);
  const std::lock_guard<std::mutex> lock(mutex_);
  const auto holdsStart = [&](Span span) { return span.begin <= start && start < span.end; };
  const auto chunk = std::find_if(chunks_.begin(), chunks_.end(), [&](const Chunk& candidate) {
    return holdsStart(candidate.whole);
  });
  chunk->taken.erase(std::find_if(chunk->taken.begin(), chunk->taken.end(), holdsStart));
  if (chunk->taken.empty() && recyclers_ == 0) unmapEmptyChunks(maxKeptBytes);
}

void HostMemory::trim() noexcept {
  const std::lock_guard<std::mutex> lock(mutex_);
  unmapEmptyChunks();
}

void HostMemory::recycle(bool isOn) noexcept {
  const std::lock_guard<std::mutex> lock(mutex_);
  recyclers_ += isOn ? 1 : -1;
  if (recyclers_ == 0) unmapEmptyChunks(maxKeptBytes);
}

void HostMemory::unmapEmptyChunks(std::size_t keptBytes) noexcept {
  for (auto chunk = chunks_.begin(); chunk != chunks_.end();) {
    const bool isEmpty = chunk->taken.empty();
    if (isEmpty && (chunk->bytes() > keptBytes || chunk->untouched <= chunk->whole.begin)) {
      if (chunk->bytes() > 0) munmap(chunk->whole.begin, chunk->bytes());
      chunk = chunks_.erase(chunk);
      continue;
    }
    if (isEmpty) keptBytes -= chunk->bytes();
    ++chunk;
  }
}

}  // namespace pipegpu
