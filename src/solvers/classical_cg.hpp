#pragma once

#include "solvers/cg.hpp"

namespace pipegpu {

// Hestenes and Stiefel's CG, around an applied preconditioner; see kernels/solvers/classical_cg.h.
class ClassicalCg final : public Cg {
 public:
  void prepare(const Problem& problem) override;

 private:
  void start(bool xIsZero) override;
  Real residualNorm(const Real* sums) const override;
  MaybeEnding judgeTurn(const Real* sums) override;

  bool testsBeforePreconditioning_ = false;
};

}  // namespace pipegpu
