#include "preconditioners/block_diagonal.hpp"

namespace pipegpu {

void BlockDiagonal::prepare(Device& device, Device& host, int rows, int blockSize) {
  if (matrix_ && device_.get() == &device && matrix_->rows() == rows && blockSize_ == blockSize)
    return;
  OwnedPattern pattern;
  pattern.columns = rows;
  for (int row = 0; row < rows; ++row) {
    for (int c = 0; c < blockSize; ++c) pattern.columnIndices.push_back(row - row % blockSize + c);
    pattern.endRow();
  }
  matrix_.reset();
  device_ = device.shared_from_this();
  blockSize_ = blockSize;
  values_.resize(pattern.columnIndices.size());
  valuesAreOnDevice_ = false;
  DeviceMatrix matrix(device, host, pattern.view(), LayoutChoice::automatic);
  device.throwIfFailed();
  matrix_.emplace(std::move(matrix));
}

void BlockDiagonal::setColumn(int column, const Real* entries) {
  for (int row = 0; row < rows(); ++row) {
    Real& value = values_[static_cast<std::size_t>(row) * blockSize_ + column];
    valuesAreOnDevice_ &= value == entries[row];
    value = entries[row];
  }
}

void BlockDiagonal::upload() {
  if (valuesAreOnDevice_) return;
  matrix_->setValues(values_.data());
  device_->synchronise();
  valuesAreOnDevice_ = !device_->hasFailed();
}

}  // namespace pipegpu
