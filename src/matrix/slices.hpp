// Cuts the tiles of a pattern into slices, and sets aside the rows that fit none.
#pragma once

#include <vector>

#include "matrix/pattern.hpp"
#include "matrix/value_map.hpp"

namespace pipegpu {

// Those of a run of tiles. Positions are relative to the arrays here, which arrange() joins.
struct Slices {
  std::vector<int> tiles;         // for each tile: its first slice and first long row
  std::vector<double> tileCosts;  // of their products, in gathered entries
  std::vector<int> headers;       // SLICE_FIELDS a slice
  std::vector<int> indices;
  ValuePart values;
  std::vector<int> longRows;
  int diagonalSlices = 0;
  int bandwidth = 0;  // see DeviceMatrix::bandwidth()

  void markTile();
};

// Whole tiles, with every row that has entries in CSR form.
Slices keepAsLongRows(const Pattern& pattern);

// `part` is the rows of whole tiles from `firstRow` on. With a block size above 1 it must be
// sorted. A node with more than `longestSliced` entries gets no place in a slice.
Slices cutSlices(const Pattern& part, int firstRow, int blockSize, int sliceRows,
                 int longestSliced);

}  // namespace pipegpu
