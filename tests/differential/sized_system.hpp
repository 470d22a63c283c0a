// The matrices and right-hand sides of a case of a well-posed family.
#pragma once

#include <optional>

#include "differential/case.hpp"
#include "support/lattice.hpp"

namespace pipegpu::differential {

class SizedSystem {
 public:
  SizedSystem(const Case& drawn, Random& random, MPI_Comm comm);

  // Plain AIJ, with the present values
  test::OwnedMat matrix() const;
  test::OwnedVec rightHandSide(Mat matrix, Random& random) const;
  // Returns whether the matrix is another one now.
  bool change(Change kind, Random& random);
  const test::Lattice& lattice() const { return lattice_; }

 private:
  Family family_;
  MPI_Comm comm_;
  test::Lattice lattice_;
  std::optional<test::Bricks> bricks_;
  PetscInt inclusionSide_ = 1;
  double scale_ = 1, contrast_ = 1;
  double addedDiagonal_ = 0, farLink_ = 0;
};

}  // namespace pipegpu::differential
