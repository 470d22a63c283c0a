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
  values_.resize(pattern.columnIndices.size());  // after a change of device they still hold
  valuesAreOnDevice_ = false;
  DeviceMatrix matrix(device, device.traits().isHost() ? device : *devices().host(), pattern.view(),
                      LayoutChoice::automatic);
  device.throwIfFailed();
  matrix_.emplace(std::move(matrix));
}

void BlockJacobi::probe(KSP ksp, Vec in, Vec out) {
  const int rows = matrix_->rows();
  PC pc = ksp->pc;
  const std::array<PetscInt64, 4> setUp = {asObject(pc)->id, asObject(pc->pmat)->id, pc->matstate,
                                           ksp->transpose_solve};
  const bool isKnown = std::exchange(probed_, {}) == setUp;
  for (int column = 0; !isKnown && column < blockSize_; ++column) {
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
  probed_ = setUp;
  if (valuesAreOnDevice_) return;
  matrix_->setValues(values_.data());
  device_->synchronise();
  valuesAreOnDevice_ = !device_->hasFailed();
}

}  // namespace pipegpu
