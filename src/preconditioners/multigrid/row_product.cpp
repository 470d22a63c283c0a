#include "preconditioners/multigrid/row_product.hpp"

#include <utility>

namespace pipegpu {

// The row before stays valid until the next call.
BlockRow& RowProduct::makeRoom(Offset blocks, int width) {
  Storage& next = storage_[turn_ = 1 - turn_];
  next.columns.grow(host_, blocks);
  next.packs.grow(host_, blocks * width * CPU_SLICE_ROWS);
  row_.columns = next.columns.data();
  row_.packs = next.packs.data();
  return row_;
}

void RowProduct::load(const BlockView& matrix, int row) {
  const int count = lengthOf(matrix, row);
  BlockRow& loaded = makeRoom(count, matrix.width);
  loaded.count = count;
  loaded.height = matrix.height;
  std::copy_n(matrix.columnIndices + matrix.starts[row], count, loaded.columns);
  const Offset length = Offset{count} * matrix.width;
  std::fill_n(loaded.packs, length * CPU_SLICE_ROWS, Real{0});
  const Real* values = matrix.values + valuesAt(matrix, row);
  for (int r = 0; r < matrix.height; ++r) {
    for (Offset k = 0; k < length; ++k) loaded.packs[k * CPU_SLICE_ROWS + r] = *values++;
  }
}

void RowProduct::multiply(const BlockView& matrix) {
  const BlockRow left = row_;
  Offset most = 0;
  for (int s = 0; s < left.count; ++s) most += lengthOf(matrix, left.columns[s]);
  BlockRow& product = makeRoom(std::min<Offset>(most, matrix.columns), matrix.width);
  host_.traits().routines.multiplyBlockRow(left, matrix, slots_.data(), product);
}

void RowProduct::store(const int* columns, int count, int width, Real* values) {
  for (int s = 0; s < row_.count; ++s) slots_[row_.columns[s]] = s;
  const Offset pitch = Offset{count} * width;
  for (int k = 0; k < count; ++k) {
    const Real* packs =
        row_.packs + Offset{std::exchange(slots_[columns[k]], -1)} * width * CPU_SLICE_ROWS;
    for (int c = 0; c < width; ++c, ++values, packs += CPU_SLICE_ROWS) {
      for (int r = 0; r < row_.height; ++r) values[r * pitch] = packs[r];
    }
  }
}

}  // namespace pipegpu
