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
  bool isUpperTriangle = false;  // of a symmetric matrix; so is each diagonal block

  bool isPlainCsr() const { return blockSize == 1 && !isUpperTriangle; }
  Offset values() const { return Offset{blocks.entries()} * blockSize * blockSize; }
};

// The whole matrix, entry by entry. Entry k of the result is stored value origins[k].
OwnedPattern expand(const StoredBlocks& stored, std::vector<int>& origins);

}  // namespace pipegpu
