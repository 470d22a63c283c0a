// Matrices that their owner keeps as dense blocks, or as one triangle of them.
#pragma once

#include <vector>

#include "kernels/arguments.h"
#include "matrix/pattern.hpp"

namespace pipegpu {

// Each entry of `blocks` stands for blockSize^2 values, column after column.
struct StoredBlocks {
  Pattern blocks;
  int blockSize = 1;
  // What is stored of a symmetric matrix, and mirrored: the upper triangle of its entries, or the
  // blocks above the diagonal ones, which are then whole.
  enum class Half { none, upperEntries, upperBlocks } half = Half::none;

  bool isPlainCsr() const { return blockSize == 1 && half == Half::none; }
  Offset values() const { return Offset{blocks.entries()} * blockSize * blockSize; }
};

// The whole matrix, entry by entry. Entry k of the result is stored value origins[k].
OwnedPattern expand(const StoredBlocks& stored, std::vector<int>& origins);

}  // namespace pipegpu
