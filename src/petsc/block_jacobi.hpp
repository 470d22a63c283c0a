#pragma once

#include <array>
#include <optional>
#include <vector>

#include "matrix/operator.hpp"
#include "petsc/objects.hpp"

namespace pipegpu {

// Point-block Jacobi as a block-diagonal matrix on the device.
class BlockJacobi final : public Operator {
 public:
  // Takes the device memory. Not collective.
  void prepare(Device& device, int rows, int blockSize);
  // Reads the blocks off the KSP's preconditioner, one application for each of their columns,
  // unless it has not been set up again since. Collective.
  void probe(KSP ksp, Vec in, Vec out);

  void forget() { probed_ = {}; }

  PendingProduct begin(Vector x, Vector /*y*/) override { return matrix_->productWith(x); }

 private:
  std::shared_ptr<Device> device_;
  int blockSize_ = 0;
  std::optional<DeviceMatrix> matrix_;
  std::vector<Real> values_;
  std::array<PetscInt64, 4> probed_{};  // the set-up that values_ come from
  bool valuesAreOnDevice_ = false;
};

}  // namespace pipegpu
