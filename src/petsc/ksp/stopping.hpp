#pragma once

#include <functional>

#include "petsc/ksp/trial.hpp"
#include "petsc/vectors.hpp"
#include "solvers/problem.hpp"

namespace pipegpu {

Norm normOf(KSP ksp);
// Its limit, less those that are `done`
int iterationsAllowed(KSP ksp, PetscInt done = 0);

// A KSP's history, monitors and convergence test. Its reason stays unset until conclude().
class KspStoppingTest final : public StoppingTest {
 public:
  // Whether no code but PETSc's plain tests sees the iterations.
  static bool isUnwatched(KSP ksp);

  // The solver's iteration 0 is the KSP's present one. `recorded` counts those that the monitors
  // have seen, so that a solve that resumes shows them none twice.
  KspStoppingTest(KSP ksp, LentVector& x, PetscInt& recorded)
      : ksp_(ksp), x_(x), first_(ksp->its), recorded_(recorded) {}

  void record(int iteration, Real norm) override;
  Verdict test(int iteration, Real norm) override;
  Thresholds thresholds() const override;
  int iterationLimit() const override;

  void conclude(const Outcome& outcome, KSPConvergedReason indefinitePreconditioner) const;

  bool isTruncated = false;  // see Method
  Trial* trial = nullptr;
  // If set, it is called after each test that lets the solve go on.
  std::function<void(int iteration, Real norm)> beforeGoingOn;
  // If set, it is called after the monitors and after the test.
  std::function<void()> afterCallbacks;

 private:
  void show(int iteration, Real norm);

  KSP ksp_;
  LentVector& x_;
  const PetscInt first_;
  PetscInt& recorded_;
  KSPConvergedReason lastReason_ = KSP_CONVERGED_ITERATING;
};

// Sets KSP_DIVERGED_PC_FAILED or KSP_DIVERGED_NANORINF, as PETSc's solvers do. Collective.
PetscErrorCode concludeNotFinite(KSP ksp);

}  // namespace pipegpu
