#include "preconditioners/block_diagonal.hpp"

namespace pipegpu {

template <class Visit>
void BlockDiagonal::forEachBlock(Visit visit) const {
  for (int first = 0; first < rows_;) {
    for (const int size : sizes_) visit(first, size), first += size;
  }
}

bool BlockDiagonal::prepare(Device& device, Device& host, int rows, const Sizes& sizes) {
  const bool isSame = matrix_ && rows_ == rows && sizes_ == sizes;
  if (isSame && device_.get() == &device) return true;
  matrix_.reset();
  device_ = device.shared_from_this();
  rows_ = rows;
  sizes_ = sizes;
  OwnedPattern pattern;
  pattern.columns = rows;
  forEachBlock([&](int first, int size) {
    for (int r = 0; r < size; ++r) {
      for (int c = 0; c < size; ++c) pattern.columnIndices.push_back(first + c);
      pattern.endRow();
    }
  });
  values_.resize(pattern.columnIndices.size());
  valuesAreOnDevice_ = false;
  DeviceMatrix matrix(device, host, pattern.view(), LayoutChoice::automatic);
  device.throwIfFailed();
  matrix_.emplace(std::move(matrix));
  return isSame;
}

void BlockDiagonal::writeProbe(int column, Real* entries) const {
  forEachBlock([&](int first, int size) {
    for (int r = 0; r < size; ++r) entries[first + r] = r == column;
  });
}

void BlockDiagonal::setColumn(int column, const Real* entries) {
  Real* row = values_.data();
  forEachBlock([&](int first, int size) {
    for (int r = 0; r < size; ++r, row += size) {
      if (column >= size) continue;
      valuesAreOnDevice_ &= row[column] == entries[first + r];
      row[column] = entries[first + r];
    }
  });
}

void BlockDiagonal::upload() {
  if (valuesAreOnDevice_) return;
  matrix_->setValues(values_.data());
  device_->synchronise();
  valuesAreOnDevice_ = !device_->hasFailed();
}

}  // namespace pipegpu
