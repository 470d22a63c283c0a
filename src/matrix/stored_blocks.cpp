#include "matrix/stored_blocks.hpp"

namespace pipegpu {

OwnedPattern expand(const StoredBlocks& stored, std::vector<int>& origins) {
  const Pattern& blocks = stored.blocks;
  const int size = stored.blockSize;
  const bool isHalf = stored.half != StoredBlocks::Half::none;
  const Offset mostEntries = stored.values() * (isHalf ? 2 : 1);
  requireFitsInt(mostEntries);
  std::vector<int> mirrored;
  const OwnedPattern lower = isHalf ? transpose(blocks, mirrored) : OwnedPattern();

  OwnedPattern whole;
  whole.columns = blocks.columns * size;
  whole.columnIndices.reserve(mostEntries);
  origins.clear();
  origins.reserve(mostEntries);
  // Row r of a block. Its first `flipped` entries are stored as column r.
  const auto appendRow = [&](Index blockColumn, Index block, int r, int flipped) {
    for (int c = 0; c < size; ++c) {
      whole.columnIndices.push_back(blockColumn * size + c);
      const int place = c < flipped ? r * size + c : c * size + r;
      origins.push_back(static_cast<int>(block) * size * size + place);
    }
  };
  for (int row = 0; row < blocks.rows; ++row) {
    for (int r = 0; r < size; ++r) {
      if (isHalf) {
        for (Index k = lower.rowStarts[row]; k < lower.rowStarts[row + 1]; ++k) {
          if (lower.columnIndices[k] != row)
            appendRow(lower.columnIndices[k], mirrored[k], r, size);
        }
      }
      for (Index k = blocks.rowStarts[row]; k < blocks.rowStarts[row + 1]; ++k) {
        const Index column = blocks.columnIndices[k];
        appendRow(column, k, r,
                  stored.half == StoredBlocks::Half::upperEntries && column == row ? r : 0);
      }
      whole.endRow();
    }
  }
  return whole;
}

}  // namespace pipegpu
