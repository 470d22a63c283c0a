#pragma once

#include <optional>
#include <vector>

#include "matrix/operator.hpp"

namespace pipegpu {

// Dense blocks of one size along the diagonal, as a matrix on the device.
class BlockDiagonal final : public Operator {
 public:
  // Takes the device memory. After a mere change of device the entries still hold.
  void prepare(Device& device, Device& host, int rows, int blockSize);
  int rows() const { return matrix_->rows(); }
  int blockSize() const { return blockSize_; }

  // Sets this column of every block.
  void setColumn(int column, const Real* entries);
  // Sends the entries to the device, if they have changed.
  void upload();

  PendingProduct begin(Vector x, Vector /*y*/) override { return matrix_->productWith(x); }

 private:
  std::shared_ptr<Device> device_;
  int blockSize_ = 0;
  std::optional<DeviceMatrix> matrix_;
  std::vector<Real> values_;
  bool valuesAreOnDevice_ = false;
};

}  // namespace pipegpu
