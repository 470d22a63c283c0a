#pragma once

#include "petsc/mat/matrix_copy.hpp"

namespace pipegpu {

// The moves between a vector and the overlapping blocks of asm, as two matrices of ones whose
// rows are those of the blocks, in the order of their sweeps:  y = P' M R x
class Overlap {
 public:
  using Key = std::array<PetscInt64, 4>;

  // Whether this rank's blocks are anything but its own rows in order
  static bool isNeededFor(PC pc);
  // Differs between any two sets of subdomains and types of restriction.
  static Key keyOf(PC pc, bool transposed);

  // Collective.
  Overlap(PC pc, const Ordering& ordering, bool transposed);
  // Collective.
  void place(const std::shared_ptr<Device>& device, const Buffer& blocks);

  // Restricts x to the blocks, applies the sweeps there, and returns the sum of their results.
  PendingProduct begin(Operator& sweeps, Vector x, Vector y);

 private:
  OwnedMat restriction_, prolongation_;
  std::shared_ptr<Device> device_;
  std::shared_ptr<MatrixCopy> restricts_, prolongs_;
  Vector blocks_;
};

}  // namespace pipegpu
