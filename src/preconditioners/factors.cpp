#include "preconditioners/factors.hpp"

#include <algorithm>
#include <numeric>

#include "matrix/blocks.hpp"

namespace pipegpu {
namespace {

bool hasSortedRowsAndDiagonal(const Pattern& pattern) {
  for (int row = 0; row < pattern.rows; ++row) {
    const Index *begin = pattern.row(row), *end = pattern.row(row + 1);
    if (std::find(begin, end, row) == end || *begin < 0 || end[-1] >= pattern.rows) return false;
  }
  return isSorted(pattern);
}

// Collects blocks row by row, from anywhere in their owner's arrays.
class BlockCollector {
 public:
  BlockCollector(const StoredBlocks& stored, Offset count) : stored_(stored) {
    requireFitsInt(count * stored.blockSize * stored.blockSize);
    blocks_.pattern.columns = stored.blocks.rows;
    blocks_.pattern.rowStarts.reserve(stored.blocks.rows + 1);
    blocks_.pattern.columnIndices.reserve(count);
    blocks_.origins.reserve(count);
  }

  void add(Index column, Offset origin) {
    blocks_.pattern.columnIndices.push_back(column);
    blocks_.origins.push_back(static_cast<int>(origin));
  }
  void addStored(Offset begin, Offset end) {
    for (Offset k = begin; k < end; ++k) add(stored_.blocks.columnIndices[k], k);
  }
  void endRow() { blocks_.pattern.endRow(); }

  // Entry by entry, with any half mirrored
  std::optional<Factors> finish(StoredBlocks::Half half) && {
    if (!hasSortedRowsAndDiagonal(blocks_.pattern.view())) return std::nullopt;
    const int size = stored_.blockSize, area = size * size;
    const StoredBlocks collected = {blocks_.pattern.view(), size, half};
    if (collected.isPlainCsr()) return std::move(blocks_);
    Factors whole;
    whole.pattern = expand(collected, whole.origins);
    for (int& origin : whole.origins) {
      origin = size == 1 ? blocks_.origins[origin]
                         : blocks_.origins[origin / area] * area + origin % area;
    }
    for (int row = 0; size > 1 && row <= whole.rows(); row += size)
      whole.blockStarts.push_back(row);
    return whole;
  }

 private:
  const StoredBlocks& stored_;
  Factors blocks_;
};

std::vector<int> blockStartsOf(const Factors& factors) {
  if (!factors.blockStarts.empty()) return factors.blockStarts;
  std::vector<int> starts(factors.rows() + 1);
  std::iota(starts.begin(), starts.end(), 0);
  return starts;
}

}  // namespace

void Factors::transpose() {
  std::vector<int> moved;
  pattern = pipegpu::transpose(pattern.view(), moved);
  origins = followOrigins(std::move(moved), origins);
}

void Factors::append(const Factors& next, int valuesBefore) {
  const int first = rows();
  if (!blockStarts.empty() || !next.blockStarts.empty()) {
    if (blockStarts.empty()) blockStarts = blockStartsOf(*this);
    blockStarts.pop_back();
    for (const int start : blockStartsOf(next)) blockStarts.push_back(first + start);
  }
  const Index entries = pattern.rowStarts.back();
  requireFitsInt(origins.size() + next.origins.size());
  for (int row = 1; row <= next.rows(); ++row)
    pattern.rowStarts.push_back(entries + next.pattern.rowStarts[row]);
  for (const Index column : next.pattern.columnIndices)
    pattern.columnIndices.push_back(first + column);
  for (const int origin : next.origins) origins.push_back(valuesBefore + origin);
  pattern.columns = rows();
}

std::optional<Factors> readLu(const StoredBlocks& stored, Offset blockCount) {
  const Pattern& lower = stored.blocks;
  std::vector<Offset> upperEnds(lower.rows + 1, lower.rowStarts[lower.rows]);
  for (int row = lower.rows - 1; row >= 0; --row) {
    Offset k = upperEnds[row + 1];
    while (k < blockCount && lower.columnIndices[k] != row) ++k;
    if (k >= blockCount) return std::nullopt;
    upperEnds[row] = k + 1;
  }
  BlockCollector collector(stored, blockCount);
  for (int row = 0; row < lower.rows; ++row) {
    collector.addStored(lower.rowStarts[row], lower.rowStarts[row + 1]);
    collector.add(row, upperEnds[row] - 1);
    collector.addStored(upperEnds[row + 1], upperEnds[row] - 1);
    collector.endRow();
  }
  return std::move(collector).finish(StoredBlocks::Half::none);
}

std::optional<Factors> readCholesky(const StoredBlocks& stored) {
  const Pattern& upper = stored.blocks;
  const bool pivotsComeFirst = upper.rowStarts[0] > 0;
  BlockCollector collector(stored, Offset{upper.entries()} + upper.rows);
  for (int row = 0; row < upper.rows; ++row) {
    const Offset begin = upper.rowStarts[row], end = upper.rowStarts[row + 1];
    const Offset pivot = std::find(upper.row(row), upper.row(row + 1), row) - upper.columnIndices;
    if (pivotsComeFirst != (pivot == end)) return std::nullopt;
    collector.add(row, pivotsComeFirst ? row : pivot);
    collector.addStored(begin, pivot);
    collector.addStored(pivot + 1, end);
    collector.endRow();
  }
  return std::move(collector).finish(StoredBlocks::Half::upperBlocks);
}

std::optional<Factors> readLowerHalf(const StoredBlocks& stored) {
  std::vector<int> origins;
  const OwnedPattern flipped = transpose(stored.blocks, origins);
  BlockCollector collector(stored, stored.blocks.entries());
  for (int row = 0; row < stored.blocks.rows; ++row) {
    for (Index k = flipped.rowStarts[row]; k < flipped.rowStarts[row + 1]; ++k) {
      if (flipped.columnIndices[k] >= row) collector.add(flipped.columnIndices[k], origins[k]);
    }
    collector.endRow();
  }
  return std::move(collector).finish(StoredBlocks::Half::upperBlocks);
}

std::optional<Factors> readMatrix(const StoredBlocks& stored, int nodeLimit) {
  const Pattern& blocks = stored.blocks;
  BlockCollector collector(stored, blocks.entries());
  for (int row = 0; row < blocks.rows; ++row) {
    collector.addStored(blocks.rowStarts[row], blocks.rowStarts[row + 1]);
    collector.endRow();
  }
  std::optional<Factors> factors = std::move(collector).finish(stored.half);
  if (!factors || stored.blockSize > 1 || nodeLimit <= 1) return factors;
  for (int row = 0; row < blocks.rows; row += countEqualRows(blocks, row, nodeLimit))
    factors->blockStarts.push_back(row);
  factors->blockStarts.push_back(blocks.rows);
  return factors;
}

}  // namespace pipegpu
