#include "matrix/blocks.hpp"

#include <algorithm>

#include "kernels/arguments.h"

namespace pipegpu {
namespace {

// Appends the block columns of one block row.
template <int blockSize>
void appendBlockRow(const Pattern& pattern, int blockRow, std::vector<Index>& blocks) {
  const std::size_t start = blocks.size();
  const int first = blockRow * blockSize;
  bool needsSorting = false;
  for (int row = first; row < first + blockSize; ++row) {
    const Index* columns = pattern.row(row);
    const Index* end = pattern.row(row + 1);
    if (row > first && std::equal(columns, end, pattern.row(first), pattern.row(first + 1)))
      continue;
    needsSorting = row > first;
    while (columns != end) {
      const Index block = *columns / blockSize;
      blocks.push_back(block);
      const bool isFull = end - columns >= blockSize && columns[blockSize - 1] / blockSize == block;
      columns += isFull ? blockSize : 1;
      while (!isFull && columns != end && *columns / blockSize == block) ++columns;
    }
  }
  if (!needsSorting) return;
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

// The share of the blocks' places that hold an entry.
double sampleFill(const Pattern& pattern, int blockSize) {
  constexpr int samples = 31;
  const int blockRows = pattern.rows / blockSize;
  std::vector<Index> blocks;
  double entries = 0;
  for (int blockRow = 0; blockRow < blockRows; blockRow += blockRows / samples + 1) {
    appendBlockRow(pattern, blockSize, blockRow, blocks);
    entries += static_cast<double>(pattern.rowStarts[(blockRow + 1) * blockSize] -
                                   pattern.rowStarts[blockRow * blockSize]);
  }
  return blocks.empty() ? 0
                        : entries / (static_cast<double>(blocks.size()) * blockSize * blockSize);
}

}  // namespace

int detectBlockSize(const Pattern& pattern, int sliceRows, double minFill) {
  int best = 1;
  double fewestBytes = 0;
  for (const int size : {2, 3, 4}) {
    if (pattern.rows % size || pattern.columns % size || TILE_ROWS % (size * sliceRows)) continue;
    const double fill = sampleFill(pattern, size);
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
