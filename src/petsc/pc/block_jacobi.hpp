#pragma once

#include <array>

#include "petsc/objects.hpp"
#include "preconditioners/block_diagonal.hpp"

namespace pipegpu {

// Copies a preconditioner of small diagonal blocks to the device: pbjacobi, vpbjacobi, or with
// blocks of one row, jacobi and none.
class BlockJacobi {
 public:
  // Takes the device memory. Not collective.
  Operator& prepare(PC pc, Device& device);
  // Reads the blocks off the KSP's preconditioner, one application for each of their columns,
  // unless it has not been set up again since. Collective.
  void probe(KSP ksp, Vec in, Vec out);

  void forget() { probed_ = {}; }

 private:
  BlockDiagonal blocks_;
  BlockDiagonal::Sizes sizes_;
  int largest_ = 0;
  std::array<PetscInt64, 4> probed_{};  // the set-up that they come from
};

}  // namespace pipegpu
