#pragma once

#include <optional>

#include "petsc/pc/block_jacobi.hpp"
#include "petsc/pc/host_operator.hpp"
#include "preconditioners/null_space_removal.hpp"
#include "solvers/problem.hpp"

namespace pipegpu {

// By its type alone, and so alike on all ranks
PcFamily familyOf(PC pc);

// How it runs: as nothing, inside the solver's kernels, as a Mirror, or through PCApply()
enum class PcKind { identity, diagonal, mirrored, onHost };

// What PETSc applies on the left of the operator. For the right side, that is only a diagonal
// scale.
void applyLeft(KSP ksp, VecBridge& bridge, Vec in, Vec out);

// Turns a KSP's preconditioner, side, null space and scaling into a problem's left and right.
// A solve calls choose(), prepare() and load(), and the last two again if load() says so.
class Preconditioning {
 public:
  // Settles how the preconditioner, which must be set up, is to run. Collective.
  void choose(KSP ksp, Facts facts, const History& history);
  void leaveToPetsc(Obstacle obstacle);
  // Leaves it to PETSc for want of memory, unless it is a diagonal.
  void freeCopies();
  // These four are the same on all ranks.
  PcKind kind() const { return kind_; }
  Obstacle obstacle() const { return obstacle_; }
  bool visitsHost() const { return kind_ == PcKind::onHost || (mirror() && mirror_->varies()); }
  bool isCycle() const {
    return mirror() && (family_ == PcFamily::cycle || family_ == PcFamily::ownCycle);
  }

  // Takes the device memory, and fills in the problem. Returns whether this rank's mirror needs a
  // check. Not collective.
  bool prepare(KSP ksp, VecBridge& bridge, bool mayReorderSolve, Problem& problem);
  // Returns false if a mirror has failed its check, and is left to PETSc. Collective.
  bool load(KSP ksp, VecBridge& bridge, bool anyRankNeedsCheck);
  void noteApplications(int count) {
    if (mirror()) mirror_->noteApplications(count);
  }

  const FactorCopy* orderingFactors() const {
    return mirror() ? mirror_->orderingFactors() : nullptr;
  }
  // Of an application that is not fused into the solver's kernels
  ApplicationCost cost() const { return cost_; }
  // For -ksp_view: what follows the fused work, and what the mirror is like
  std::string describe() const;
  void viewMirror(PetscViewer viewer) const;
  std::string describeObstacle() const;

 private:
  Mirror* mirror() const { return kind_ == PcKind::mirrored ? mirror_.get() : nullptr; }
  void prepareOnHost(KSP ksp, VecBridge& bridge, Problem& problem);
  void prepareRemoval(KSP ksp, Problem& problem);
  void loadNullSpace(KSP ksp, Device& device);

  PcKind kind_ = PcKind::identity;
  Obstacle obstacle_ = Obstacle::none;
  PcFamily family_ = PcFamily::other;
  std::unique_ptr<Mirror> mirror_;  // of that family, whether or not it is in use
  ApplicationCost cost_;
  Buffer diagonal_;
  DiagonalProbe probe_;
  bool removesNullSpace_ = false;  // on the device
  NullSpaceRemoval removal_;
  std::optional<HostOperator> left_, right_, composed_;
};

}  // namespace pipegpu
