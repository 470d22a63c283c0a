#pragma once

#include "petsc/vectors.hpp"
#include "solvers/problem.hpp"

namespace pipegpu {

// A KSP's history, monitors and convergence test. Its reason stays unset until conclude().
class KspStoppingTest final : public StoppingTest {
 public:
  // Whether no code but PETSc's plain tests sees the iterations.
  static bool isUnwatched(KSP ksp);

  KspStoppingTest(KSP ksp, LentVector& x) : ksp_(ksp), x_(x), isUnwatched_(isUnwatched(ksp)) {}

  void record(int iteration, Real norm) override;
  Verdict test(int iteration, Real norm) override;
  Thresholds thresholds() const override;

  void conclude(const Outcome& outcome) const;

 private:
  void show(int iteration, Real norm);

  KSP ksp_;
  LentVector& x_;
  bool isUnwatched_;
  KSPConvergedReason lastReason_ = KSP_CONVERGED_ITERATING;
};

// Sets KSP_DIVERGED_PC_FAILED or KSP_DIVERGED_NANORINF, as PETSc's solvers do. Collective.
PetscErrorCode concludeNotFinite(KSP ksp);

}  // namespace pipegpu
