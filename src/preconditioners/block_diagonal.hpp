#pragma once

#include <optional>
#include <vector>

#include "matrix/operator.hpp"

namespace pipegpu {

// Dense blocks along the diagonal, as a matrix on the device.
class BlockDiagonal final : public Operator {
 public:
  // The sizes of the blocks in order. The list repeats until it has covered all rows.
  using Sizes = std::vector<int>;

  // Takes the device memory. Returns whether the entries still hold, as after a change of device.
  bool prepare(Device& device, Device& host, int rows, const Sizes& sizes);

  // The vector whose product has this column of every block that is wide enough
  void writeProbe(int column, Real* entries) const;
  void setColumn(int column, const Real* entries);
  // Sends the entries to the device, if they have changed.
  void upload();

  PendingProduct begin(Vector x, Vector /*y*/) override { return matrix_->productWith(x); }

 private:
  template <class Visit>
  void forEachBlock(Visit visit) const;

  std::shared_ptr<Device> device_;
  int rows_ = 0;
  Sizes sizes_;
  std::optional<DeviceMatrix> matrix_;
  std::vector<Real> values_;
  bool valuesAreOnDevice_ = false;
};

}  // namespace pipegpu
