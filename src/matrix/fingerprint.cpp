#include "matrix/fingerprint.hpp"

#include "device/grid.hpp"
#include "device/share_out.hpp"

namespace pipegpu {

void Hasher::addPattern(const StoredBlocks& stored, Offset blockCount) {
  const Pattern& blocks = stored.blocks;
  const int shape[] = {blocks.columns, stored.blockSize, static_cast<int>(stored.half)};
  add(shape, std::size(shape));
  add(blocks.rowStarts, blocks.rows + 1);
  add(blocks.row(0), blockCount - blocks.rowStarts[0]);
}

// Each part has a seed of its own, so their sum depends on their order.
void Hasher::addWords(const void* words, Offset count) {
  constexpr Offset wordsOfPart = 1 << 14, partsOfThread = 2;
  const auto parts = static_cast<int>(ceilDivide(count, wordsOfPart));
  std::atomic<std::uint64_t> sum{parts == 0 ? hash : 0};
  const auto addPart = [&](Offset part) {
    const Offset first = part * wordsOfPart;
    sum += host.traits().routines.hashWords(static_cast<const std::uint32_t*>(words) + first,
                                            std::min(wordsOfPart, count - first), hash + part);
  };
  shareOut(host, parts, addPart, std::clamp<int>(parts / partsOfThread, 1, maxThreads));
  hash = sum;
}

}  // namespace pipegpu
