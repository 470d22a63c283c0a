#include "matrix/blocks.hpp"

#include <algorithm>
#include <utility>

#include "kernels/arguments.h"

namespace pipegpu {
namespace {

// Appends the blocks of a row that blocks[start ..] may lack. A small table of those seen spares
// the branches of a merge; where two collide in it, a block is appended again.
template <int blockSize>
void appendUnseen(const Pattern& pattern, int row, std::size_t start, std::vector<Index>& blocks) {
  constexpr std::size_t buckets = 64;
  Index seen[buckets];
  std::fill_n(seen, buckets, -1);
  std::size_t count = blocks.size();
  for (std::size_t k = start; k < count; ++k) seen[blocks[k] % buckets] = blocks[k];
  blocks.resize(count + pattern.length(row));
  for (const Index *column = pattern.row(row), *end = pattern.row(row + 1); column != end;
       ++column) {
    const Index block = blocks[count] = *column / blockSize;
    count += std::exchange(seen[block % buckets], block) != block;
  }
  blocks.resize(count);
}

// Appends the block columns of one block row.
template <int blockSize>
void appendBlockRow(const Pattern& pattern, int blockRow, std::vector<Index>& blocks) {
  const std::size_t start = blocks.size();
  const int first = blockRow * blockSize;
  const Index* end = pattern.row(first + 1);
  for (const Index* columns = pattern.row(first); columns != end;) {
    const Index block = *columns / blockSize;
    blocks.push_back(block);
    const bool isFull = end - columns >= blockSize && columns[blockSize - 1] / blockSize == block;
    columns += isFull ? blockSize : 1;
    while (!isFull && columns != end && *columns / blockSize == block) ++columns;
  }
  const std::size_t sortedEnd = blocks.size();
  for (int row = first + 1; row < first + blockSize; ++row) {
    if (!std::equal(pattern.row(row), pattern.row(row + 1), pattern.row(first), end)) {
      appendUnseen<blockSize>(pattern, row, start, blocks);
    }
  }
  if (blocks.size() == sortedEnd) return;
  std::sort(blocks.begin() + start, blocks.end());
  blocks.erase(std::unique(blocks.begin() + start, blocks.end()), blocks.end());
}

// A constant size turns the divisions into multiplications.
void appendBlockRow(const Pattern& pattern, int blockSize, int blockRow,
                    std::vector<Index>& blocks) {
  if (blockSize == 2) return appendBlockRow<2>(pattern, blockRow, blocks);
  if (blockSize == 3) return appendBlockRow<3>(pattern, blockRow, blocks);
  appendBlockRow<4>(pattern, blockRow, blocks);
}

// The share of the blocks' places that hold an entry. It is 0 if every fourth sample already
// shows that the fill is far below `minFill`.
double sampleFill(const Pattern& pattern, int blockSize, double minFill) {
  constexpr int samples = 31, rounds = 4;
  const int blockRows = pattern.rows / blockSize, spacing = blockRows / samples + 1;
  std::vector<Index> blocks;
  double entries = 0, places = 0;
  for (int round = 0; round < rounds; ++round) {
    for (int blockRow = round * spacing; blockRow < blockRows; blockRow += rounds * spacing) {
      blocks.clear();
      appendBlockRow(pattern, blockSize, blockRow, blocks);
      places += static_cast<double>(blocks.size()) * blockSize * blockSize;
      entries += static_cast<double>(pattern.rowStarts[(blockRow + 1) * blockSize] -
                                     pattern.rowStarts[blockRow * blockSize]);
    }
    if (entries < 0.75 * minFill * places) return 0;
  }
  return places == 0 ? 0 : entries / places;
}

}  // namespace

int detectBlockSize(const Pattern& pattern, int sliceRows, double minFill) {
  int best = 1;
  double fewestBytes = 0;
  for (const int size : {2, 3, 4}) {
    if (pattern.rows % size || pattern.columns % size || TILE_ROWS % (size * sliceRows)) continue;
    const double fill = sampleFill(pattern, size, minFill);
    if (fill == 0 || fill < minFill) continue;
    const double bytesPerEntry = (sizeof(Real) + sizeof(int) / double(size * size)) / fill;
    if (best == 1 || bytesPerEntry < fewestBytes) {
      best = size;
      fewestBytes = bytesPerEntry;
    }
  }
  return best;
}

OwnedPattern blockPattern(const Pattern& pattern, int blockSize) {
  OwnedPattern blocks;
  blocks.columns = pattern.columns / blockSize;
  blocks.rowStarts.reserve(pattern.rows / blockSize + 1);
  blocks.columnIndices.reserve(pattern.entries() / (blockSize * blockSize));
  for (int blockRow = 0; blockRow < pattern.rows / blockSize; ++blockRow) {
    appendBlockRow(pattern, blockSize, blockRow, blocks.columnIndices);
    blocks.endRow();
  }
  return blocks;
}

// In one run over all entries, the only descents are then from one row to the next.
bool isSorted(const Pattern& pattern) {
  const Index* columns = pattern.row(0);
  Index descents = 0;
  for (Index k = 1; k < pattern.entries(); ++k) descents += columns[k] <= columns[k - 1];
  for (int row = 1; row < pattern.rows; ++row) {
    const Index* first = pattern.row(row);
    descents -= first > columns && pattern.length(row) > 0 && first[0] <= first[-1];
  }
  return descents == 0;
}

}  // namespace pipegpu
