#pragma once

#include <vector>

#include "petsc/objects.hpp"

namespace pipegpu {

// PETSc has no getters for Chebyshev's bounds or Richardson's scale. So the smoother's own code and
// data solve a tiny system whose matrix N shifts a vector by one place: p(N) e_0 is p's
// coefficients.
class SmootherPolynomial {
 public:
  static constexpr int mostSteps = 10;

  // For a smoother that is set up, and has no hooks. Not collective.
  std::vector<Real> of(KSP smoother);

 private:
  void create();

  Owned<KSP, KSPDestroy> solver_;
  OwnedVec b_, x_;
};

}  // namespace pipegpu
