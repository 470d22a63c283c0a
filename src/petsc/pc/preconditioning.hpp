#pragma once

#include <optional>

#include "petsc/pc/amg_type.hpp"
#include "petsc/pc/block_jacobi.hpp"
#include "petsc/pc/factor_mirror.hpp"
#include "petsc/pc/host_operator.hpp"
#include "preconditioners/null_space_removal.hpp"
#include "solvers/problem.hpp"

namespace pipegpu {

enum class PcKind { identity, diagonal, blockDiagonal, factors, cycle, onHost };

class CycleMirror;

// What PETSc applies on the left of the operator. For the right side, that is only a diagonal
// scale.
void applyLeft(KSP ksp, VecBridge& bridge, Vec in, Vec out);

// Turns a KSP's preconditioner, side, null space and scaling into a problem's left and right.
// A solve calls choose(), prepare() and load(), and the last two again if load() says so.
class Preconditioning {
 public:
  Preconditioning();
  ~Preconditioning();

  // Settles how the preconditioner, which must be set up, is to run. `lastApplications` are those
  // of the last solve, or negative if unknown. `bearsFloats` is for pipeilu-gpu. Collective.
  void choose(KSP ksp, Mirroring wish, int lastApplications, bool bearsFloats);
  static bool isCostlyToCopy(PC pc);
  void leaveToPetsc(Obstacle obstacle);
  // Leaves it to PETSc for want of memory, unless it is a diagonal.
  void freeCopies();
  // The same on all ranks
  PcKind kind() const { return kind_; }

  // Takes the device memory, and fills in the problem. Returns whether this rank's mirror needs a
  // check. Not collective.
  bool prepare(KSP ksp, VecBridge& bridge, bool mayReorderSolve, Problem& problem);

  // Copies a Jacobi preconditioner to the device by applying it. That holds for all its
  // variants, for a Pmat that is not Amat, and for one that is being reused. Returns false if a
  // mirror has failed its check, and is left to PETSc. Collective.
  bool load(KSP ksp, VecBridge& bridge, bool anyRankNeedsCheck);

  // For these two, see FactorMirror.
  void quickenFactors(KSP ksp, Mirroring wish) {
    if (wish != Mirroring::never && mayHaveFactors(ksp->pc)) mirror_->quickenFactors(ksp);
  }
  void noteSolve(int applications);

  // Null unless the kind is `factors`
  const FactorCopy* factors() const {
    return kind_ == PcKind::factors ? &mirror_->copy() : nullptr;
  }
  // The same, if the solve runs in the order of their levels
  const FactorCopy* orderingFactors() const {
    return mirror_->reordersSolve() ? factors() : nullptr;
  }
  // Of an application that is not fused into the solver's kernels
  ApplicationCost cost() const { return cost_; }
  // For -ksp_view: what follows the fused work, and what the mirror is like
  std::string describe() const;
  void viewMirror(PetscViewer viewer) const;

 private:
  void chooseCycle(KSP ksp, Mirroring wish, int lastApplications);
  void prepareOnHost(KSP ksp, VecBridge& bridge, Problem& problem);
  void prepareRemoval(KSP ksp, Problem& problem);
  void probe(KSP ksp, VecBridge& bridge);
  void loadNullSpace(KSP ksp);

  PcKind kind_ = PcKind::identity;
  Obstacle obstacle_ = Obstacle::none;
  bool hasBlocks_ = false;
  bool removesNullSpace_ = false;  // on the device
  Device* device_ = nullptr;
  Buffer diagonal_;
  std::optional<BlockJacobi> blocks_{std::in_place};
  std::optional<FactorMirror> mirror_{std::in_place};
  std::unique_ptr<CycleMirror> cycleMirror_;  // unless the PC is pipeamg-gpu
  ApplicationCost cost_;
  NullSpaceRemoval removal_;
  OwnedVec probe_;
  bool probeHoldsOnes_ = false;
  std::optional<HostOperator> left_, right_, composed_;
};

}  // namespace pipegpu
