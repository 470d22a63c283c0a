#pragma once

#include <array>

#include "petsc/objects.hpp"
#include "preconditioners/block_diagonal.hpp"

namespace pipegpu {

// Copies PETSc's point-block Jacobi to the device.
class BlockJacobi {
 public:
  // Takes the device memory. Not collective.
  Operator& prepare(Device& device, int rows, int blockSize);
  // Reads the blocks off the KSP's preconditioner, one application for each of their columns,
  // unless it has not been set up again since. Collective.
  void probe(KSP ksp, Vec in, Vec out);

  void forget() { probed_ = {}; }

 private:
  BlockDiagonal blocks_;
  std::array<PetscInt64, 4> probed_{};  // the set-up that they come from
};

}  // namespace pipegpu
