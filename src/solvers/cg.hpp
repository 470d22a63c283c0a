#pragma once

#include "solvers/short_recurrence.hpp"
#include "solvers/tridiagonal.hpp"

namespace pipegpu {

// What the two forms of CG share: the tests of r.z and p.Ap, and the Lanczos matrix.
class Cg : public ShortRecurrence {
 public:
  IterationCost iterationCost() const override { return cgCost; }
  const Tridiagonal& lanczos() const { return lanczos_; }
  std::optional<Real> objective() const override;

 protected:
  // r = b - Ax
  void startResidual(bool xIsZero);
  // Takes in r.z, for a residual with this squared norm.
  MaybeEnding judgeRz(Real rz, Real squaredNorm);

 private:
  MaybeEnding judgeDirection(const Real* sums) final;
  Ending failWith(Ending ending);

  // Of the last direction judged
  Real rz_ = 0;
  Real alpha_ = 0;
  Real beta_ = 0;
  Real firstSquaredNorm_ = 0;
  bool hasVanished_ = false;
  Real descent_ = 0;  // of the objective, by alpha r.z / 2 a step
  Tridiagonal lanczos_;
};

}  // namespace pipegpu
