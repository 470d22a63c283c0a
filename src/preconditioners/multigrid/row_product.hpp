// One row of blocks at a time, times matrices of blocks.
#pragma once

#include "preconditioners/multigrid/block_matrix.hpp"

namespace pipegpu {

// For one thread.
class RowProduct {
 public:
  // No matrix has more columns.
  RowProduct(Device& host, int mostColumns) : host_(host), slots_(host, mostColumns, -1) {}

  void load(const BlockView& matrix, int row);
  // Replaces the row by its product with the matrix.
  void multiply(const BlockView& matrix);

  // In no particular order
  const int* columns() const { return row_.columns; }
  int count() const { return row_.count; }
  // Writes the row's values as a BlockView has them, for its columns in this order.
  void store(const int* columns, int count, int width, Real* values);

 private:
  BlockRow& makeRoom(Offset blocks, int width);

  Device& host_;
  HostArray<int> slots_;
  struct Storage {
    HostArray<int> columns;
    HostArray<Real> packs;
  } storage_[2];
  int turn_ = 0;
  BlockRow row_{};
};

}  // namespace pipegpu
