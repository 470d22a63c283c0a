// A multigrid level's KSP, as part of a mirrored cycle.
#pragma once

#include "petsc/mpi_sum.hpp"
#include "petsc/pc/preconditioning.hpp"
#include "preconditioners/multigrid/level_operator.hpp"

namespace pipegpu {

// A smoother's preconditioner. It takes the steps of a Preconditioning, unless it is a diagonal.
class Relaxation {
 public:
  explicit Relaxation(KSP smoother);

  // Collective, but the obstacle is this rank's.
  Obstacle survey();
  // After survey(). Not collective.
  Obstacle readDiagonal();
  bool prepare(Device& device);
  bool load(bool anyRankNeedsCheck);

  // If it is one. It is on the host.
  const std::vector<Real>* diagonal() const { return isDiagonal_ ? &diagonal_ : nullptr; }
  std::int64_t diagonalVersion() const { return diagonalVersion_; }
  // If not, after prepare()
  Operator* applied() const { return isDiagonal_ ? nullptr : problem_.left.applied; }
  ApplicationCost cost() const { return preconditioning_.cost(); }

 private:
  KSP smoother_;
  Preconditioning preconditioning_;
  VecBridge bridge_;
  MpiSum sum_;
  Problem problem_;
  bool isDiagonal_ = false, isUsable_ = false;
  std::vector<Real> diagonal_;
  std::int64_t diagonalVersion_ = 0;
  DiagonalProbe probe_;
  OwnedVec probed_;
};

// The coarse solve: a dense inverse if that pays, and otherwise PETSc's own solver on the host.
class CoarseSolve final : public Operator {
 public:
  CoarseSolve(PC multigrid, KSP solver) : multigrid_(multigrid), solver_(solver), bridge_(solver) {}

  // See MgSources::hasPlainCoarseSolver.
  void setPlain(bool isPlain) { isPlain_ = isPlain; }
  bool isPlain() const { return isPlain_; }
  // Returns whether the inverse has changed. Not collective.
  bool prepare(Device& device, const std::shared_ptr<Ranks>& ranks);
  // Collective.
  void load(Device& device);

  const LevelOperator* inverse() const { return inverse_ ? &*inverse_ : nullptr; }
  Operator* applied() { return inverse_ ? nullptr : this; }
  PendingProduct begin(Vector x, Vector y) override;

 private:
  PC multigrid_;
  KSP solver_;
  VecBridge bridge_;
  bool isPlain_ = true;
  std::optional<LevelOperator> inverse_;
  std::vector<Real> probed_;  // the solver's answer to a probe, when that was made
};

}  // namespace pipegpu
