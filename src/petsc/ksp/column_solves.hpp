// KSPMatSolve(): a KSPSolve() for each column, which may find its answer ready.
#pragma once

#include <optional>

#include "petsc/mat/mat_rows.hpp"
#include "petsc/vectors.hpp"
#include "solvers/lockstep_cg.hpp"

namespace pipegpu {

// The first solve of each eight runs CG for all of them in step. Each then shows its own norms to
// PETSc's test, so reasons, histories and errors are those of separate solves.
class ColumnSolves {
 public:
  explicit ColumnSolves(KSP ksp) : ksp_(ksp) {}

  // Collective.
  void solveEach(Mat b, Mat x);
  // Within a solve, once the PC is set up: whether that solve is done. Collective.
  bool answer(bool mayRunInStep);
  bool wasColumn() const { return wasColumn_; }
  // x.Ax / 2 - b.x, if the last solve was answered from a zero guess
  std::optional<Real> objective() const;
  // Returns whether the last solve was answered, and if so says how.
  bool view(PetscViewer viewer) const;

 private:
  bool suitsLockstep() const;
  bool prepareLockstep();
  int solveInStep();
  bool report(int lane);

  KSP ksp_;
  std::optional<MatRows> rows_;
  LockstepCg lockstep_;
  // During solveEach(), for matrices on the host
  LockstepCg::Columns b_{}, x_{};
  PetscInt column_ = 0, columns_ = 0;
  PetscObjectId awaited_ = 0;  // the right-hand side of the solve that has just been called
  bool runsInStep_ = false;
  int inStep_ = 0;  // among the present eight
  // Of the last solve
  bool wasColumn_ = false, hasAnswered_ = false;
  int answeredLane_ = 0;
};

}  // namespace pipegpu
