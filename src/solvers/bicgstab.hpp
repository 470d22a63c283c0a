#pragma once

#include "solvers/short_recurrence.hpp"

namespace pipegpu {

// BiCGStab in four launches and two global sums an iteration; see kernels/solvers/bicgstab.h.
class BiCgStab final : public ShortRecurrence {
 public:
  void prepare(const Problem& problem) override;
  IterationCost iterationCost() const override { return bicgstabCost; }

 private:
  void start(bool xIsZero) override;
  void shareSums(SumRange halfStep) override;
  MaybeEnding noteResidual(const Real* sums) override;
  Real residualNorm(const Real* sums) const override;
  MaybeEnding judgeDirection(const Real* sums) override;

  Real firstSquaredNorm_ = 0;
  Real rho_ = 0, alpha_ = 0;  // of the last direction judged
};

}  // namespace pipegpu
