#include "matrix/lent_rows.hpp"

#include <algorithm>

#include "device/grid.hpp"
#include "device/share_out.hpp"
#include "matrix/blocks.hpp"

namespace pipegpu {
namespace {

// Returns false if a block is not full.
bool listBlockColumns(const Pattern& pattern, int size, int* blockColumns, Device& host) {
  constexpr int partRows = 16 * TILE_ROWS;
  std::atomic<bool> areFull{true};
  shareOut(host, ceilDivide(pattern.rows, partRows), [&](int part) {
    for (int row = part * partRows; row < std::min((part + 1) * partRows, pattern.rows) && areFull;
         row += size) {
      const Index* columns = pattern.row(row);
      const int length = pattern.length(row);
      bool isFull = length % size == 0 && countEqualRows(pattern, row, size) == size;
      int* next = blockColumns + pattern.rowStarts[row] / size / size;
      for (int k = 0; isFull && k < length; k += size) {
        *next++ = static_cast<int>(columns[k]);
        for (int c = 1; c < size; ++c) isFull &= columns[k + c] == columns[k] + c;
      }
      if (!isFull) areFull = false;
    }
  });
  return areFull;
}

}  // namespace

Arrangement arrangeLent(const Pattern& pattern, Device& host) {
  constexpr double costOfRow = 8;  // in entries
  Arrangement result;
  result.layout.form = FORM_LENT;
  result.description = "CSR in PETSc's own arrays";
  int size = detectBlockSize(pattern, CPU_SLICE_ROWS, 1);
  result.indices.resize(LentRows::ints + (size > 1 ? pattern.entries() / size / size : 0));
  if (size > 1 && listBlockColumns(pattern, size, result.indices.data() + LentRows::ints, host)) {
    result.description += ", in " + std::to_string(size) + "x" + std::to_string(size) + " blocks";
  } else {
    size = 1;
    result.indices.resize(LentRows::ints);
  }
  result.layout.blockSize = size;
  for (int first = 0; first < pattern.rows; first += TILE_ROWS) {
    const int end = std::min(first + TILE_ROWS, pattern.rows);
    result.costsBeforeTile.push_back(static_cast<double>(pattern.rowStarts[end]) + costOfRow * end);
  }
  return result;
}

}  // namespace pipegpu
