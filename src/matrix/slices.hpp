// Cuts the tiles of a pattern into slices, and sets aside the rows that fit none.
#pragma once

#include <vector>

#include "matrix/pattern.hpp"

namespace pipegpu {

// Positions are relative to the arrays here, which arrange() joins.
struct Slices {
  std::vector<int> tiles;    // for each tile, and one more: its first slice and first long row
  std::vector<int> headers;  // SLICE_FIELDS a slice
  std::vector<int> indices;
  std::vector<int> origins;
  std::vector<int> longRows;
  int diagonalSlices = 0;

  void markTile();
};

// With a block size above 1, the pattern must be sorted.
Slices cutSlices(const Pattern& pattern, int blockSize, int sliceRows);

}  // namespace pipegpu
