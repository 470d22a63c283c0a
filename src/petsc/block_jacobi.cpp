#include "petsc/block_jacobi.hpp"

#include "petsc/placement.hpp"
#include "petsc/vectors.hpp"

namespace pipegpu {

void BlockJacobi::prepare(Device& device, int rows, int blockSize) {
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
  values_.assign(pattern.columnIndices.size(), 0);
  valuesAreOnDevice_ = false;
  DeviceMatrix matrix(device, device.traits().isHost() ? device : *devices().host(), pattern.view(),
                      LayoutChoice::automatic);
  device.throwIfFailed();
  matrix_.emplace(std::move(matrix));
}

void BlockJacobi::probe(KSP ksp, Vec in, Vec out) {
  const int rows = matrix_->rows();
  for (int column = 0; column < blockSize_; ++column) {
    {
      const VecArray unit(in, Access::overwrite);
      std::fill_n(unit.data(), rows, Real{0});
      for (int row = column; row < rows; row += blockSize_) unit.data()[row] = 1;
    }
    check(KSP_PCApply(ksp, in, out));
    const VecArray applied(out, Access::read);
    for (int row = 0; row < rows; ++row) {
      Real& value = values_[static_cast<std::size_t>(row) * blockSize_ + column];
      valuesAreOnDevice_ &= value == applied.data()[row];
      value = applied.data()[row];
    }
  }
  if (valuesAreOnDevice_) return;
  matrix_->setValues(values_.data());
  device_->synchronise();
  valuesAreOnDevice_ = !device_->hasFailed();
}

}  // namespace pipegpu
