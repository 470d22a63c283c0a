#include "petsc/pc/preconditioning.hpp"

#include "device/grid.hpp"
#include "petsc/pc/cycle_mirror.hpp"

namespace pipegpu {
namespace {

// PETSc removes the null space after a left preconditioner, and nowhere else.
MatNullSpace removedNullSpace(KSP ksp) {
  Mat matrix = ksp->pc->mat;
  if (ksp->pc_side != PC_LEFT) return nullptr;
  MatNullSpace space = ksp->transpose_solve ? matrix->transnullsp : matrix->nullsp;
  return space && (space->has_cnst || space->n > 0 || space->remove) ? space : nullptr;
}

void applyRight(KSP ksp, VecBridge& bridge, Vec in, Vec out) {
  if (ksp->pc_side == PC_SYMMETRIC) return check(PCApplySymmetricRight(ksp->pc, in, out));
  if (ksp->pc_side == PC_LEFT) return check(applyDiagonalScale(ksp->pc, true, in, out));
  if (hasDiagonalScale(ksp->pc)) {
    check(applyDiagonalScale(ksp->pc, true, in, bridge.scratch()));
    in = bridge.scratch();
  }
  check(KSP_PCApply(ksp, in, out));
}

void applyPlainly(KSP ksp, VecBridge& /*bridge*/, Vec in, Vec out) {
  check((ksp->transpose_solve ? PCApplyTranspose : PCApply)(ksp->pc, in, out));
}

void applyComposed(KSP ksp, VecBridge& bridge, Vec in, Vec out) {
  check(KSP_PCApplyBAorAB(ksp, in, out, bridge.scratch()));
}

}  // namespace

// With PCSetDiagonalScale() the operator is D M A D^-1 or D A M D^-1.
void applyLeft(KSP ksp, VecBridge& /*bridge*/, Vec in, Vec out) {
  if (ksp->pc_side == PC_SYMMETRIC) return check(PCApplySymmetricLeft(ksp->pc, in, out));
  if (ksp->pc_side == PC_LEFT) check(KSP_PCApply(ksp, in, out));
  if (hasDiagonalScale(ksp->pc)) {
    check(applyDiagonalScale(ksp->pc, false, ksp->pc_side == PC_LEFT ? out : in, out));
  }
}

Preconditioning::Preconditioning() = default;
Preconditioning::~Preconditioning() = default;

void Preconditioning::choose(KSP ksp, Mirroring wish, int lastApplications, bool bearsFloats) {
  PC pc = ksp->pc;
  MatNullSpace space = removedNullSpace(ksp);
  leaveToPetsc(Obstacle::none);
  hasBlocks_ = hasType(pc, PCPBJACOBI) || hasType(pc, PCVPBJACOBI);
  if (space && space->remove) return leaveToPetsc(Obstacle::nullSpaceCallback);
  if (mayHaveFactors(pc)) {
    obstacle_ = mirror_->survey(ksp, wish, lastApplications, bearsFloats);
    if (obstacle_ != Obstacle::none) return;
    kind_ = PcKind::factors;
    cost_ = {2 * mirror_->copy().levels(), mirror_->copy().entries(),
             mirror_->copy().longestChain()};
  } else if (mayHaveLevels(pc) || hasType(pc, PCPIPEAMGGPU)) {
    chooseCycle(ksp, wish, lastApplications);
  } else if (wish == Mirroring::never && (space || hasType(pc, PCVPBJACOBI))) {
    obstacle_ = Obstacle::turnedOff;
  } else if (hasDiagonalScale(pc)) {
    return;
  } else if (hasType(pc, PCNONE) || hasType(pc, PCJACOBI)) {
    kind_ = space                 ? PcKind::blockDiagonal
            : hasType(pc, PCNONE) ? PcKind::identity
                                  : PcKind::diagonal;
  } else if (hasBlocks_ && ksp->pc_side != PC_SYMMETRIC) {
    kind_ = PcKind::blockDiagonal;
  }
  removesNullSpace_ = space && kind_ != PcKind::onHost;
}

bool Preconditioning::isCostlyToCopy(PC pc) {
  return mayHaveFactors(pc) || mayHaveLevels(pc) || hasType(pc, PCPBJACOBI) ||
         hasType(pc, PCVPBJACOBI);
}

void Preconditioning::freeCopies() {
  if (kind_ != PcKind::identity && kind_ != PcKind::diagonal) leaveToPetsc(Obstacle::outOfMemory);
  mirror_.emplace();
  cycleMirror_.reset();
  blocks_.emplace();
}

void Preconditioning::noteSolve(int applications) {
  mirror_->noteSolve(applications);
  if (cycleMirror_) cycleMirror_->noteSolve(applications);
}

void Preconditioning::chooseCycle(KSP ksp, Mirroring wish, int lastApplications) {
  if (mayHaveLevels(ksp->pc)) {
    if (!cycleMirror_) cycleMirror_ = std::make_unique<CycleMirror>();
    obstacle_ = cycleMirror_->survey(ksp, wish, lastApplications);
    if (obstacle_ != Obstacle::none) return;
    cost_ = cycleMirror_->cost();
  } else {
    cycleMirror_.reset();
    obstacle_ = wish == Mirroring::never              ? Obstacle::turnedOff
                : ksp->pc->failedreason != PC_NOERROR ? Obstacle::failed
                : ksp->pc_side == PC_SYMMETRIC || hasDiagonalScale(ksp->pc)
                    ? Obstacle::symmetricSide
                    : Obstacle::none;
    if (obstacle_ != Obstacle::none) return;
    cost_ = surveyAmgType(ksp->pc, ksp->transpose_solve);
  }
  kind_ = PcKind::cycle;
}

void Preconditioning::leaveToPetsc(Obstacle obstacle) {
  cost_ = {};
  kind_ = PcKind::onHost;
  obstacle_ = obstacle;
  removesNullSpace_ = false;
}

bool Preconditioning::prepare(KSP ksp, VecBridge& bridge, bool mayReorderSolve, Problem& problem) {
  device_ = problem.device;
  problem.left = problem.right = {};
  Operator*& applied = (ksp->pc_side == PC_LEFT ? problem.left : problem.right).applied;
  bool needsCheck = false;
  if (kind_ != PcKind::blockDiagonal) blocks_->forget();
  if (kind_ == PcKind::diagonal) {
    diagonal_.reserve(*device_, roundUp<int>(problem.rows, VECTOR_PADDING));
    problem.diagonal = diagonal_.memory();
    problem.left.isDiagonal = ksp->pc_side != PC_RIGHT;
    problem.right.isDiagonal = ksp->pc_side != PC_LEFT;
  } else if (kind_ == PcKind::blockDiagonal) {
    applied = &blocks_->prepare(ksp->pc, *device_);
  } else if (kind_ == PcKind::factors) {
    needsCheck = mirror_->prepare(device_->shared_from_this(), mayReorderSolve);
    applied = &*mirror_;
    problem.hasSerialStage = mirror_->copy().sweeps().isSerial();
  } else if (kind_ == PcKind::cycle && cycleMirror_) {
    needsCheck = cycleMirror_->prepare(*device_);
    applied = &cycleMirror_->cycle();
  } else if (kind_ == PcKind::cycle) {
    applied = cycleOfAmgType(ksp->pc, *device_, ksp->transpose_solve);
    if (!applied) applied = &left_.emplace(ksp, bridge, applyPlainly);
  } else if (kind_ == PcKind::onHost) {
    prepareOnHost(ksp, bridge, problem);
  }
  problem.preconditionerEntries = cost_.entries;
  if (removesNullSpace_) prepareRemoval(ksp, problem);
  return needsCheck;
}

void Preconditioning::prepareRemoval(KSP ksp, Problem& problem) {
  MatNullSpace space = removedNullSpace(ksp);
  const double globalRows = space->has_cnst ? static_cast<double>(ksp->pc->mat->rmap->N) : 0;
  removal_.prepare(*device_, problem.rows, globalRows, static_cast<int>(space->n),
                   [&problem](Real* values, int count) { problem.globalSum->sum(values, count); });
  removal_.follow(*std::exchange(problem.left.applied, &removal_));
}

void Preconditioning::prepareOnHost(KSP ksp, VecBridge& bridge, Problem& problem) {
  const bool isScaled = hasDiagonalScale(ksp->pc);
  if (isScaled || ksp->pc_side != PC_RIGHT)
    problem.left.applied = &left_.emplace(ksp, bridge, applyLeft);
  if (isScaled || ksp->pc_side != PC_LEFT)
    problem.right.applied = &right_.emplace(ksp, bridge, applyRight);
  if (problem.isFlexible) return;
  const _PCOps& operations = *ksp->pc->ops;
  if (ksp->transpose_solve ? operations.applyBAtranspose != nullptr
                           : operations.applyBA != nullptr) {
    problem.composed = &composed_.emplace(ksp, bridge, applyComposed);
  }
}

bool Preconditioning::load(KSP ksp, VecBridge& bridge, bool anyRankNeedsCheck) {
  if (kind_ == PcKind::diagonal || kind_ == PcKind::blockDiagonal) probe(ksp, bridge);
  const Obstacle obstacle = kind_ == PcKind::factors
                                ? mirror_->confirm(ksp, bridge, anyRankNeedsCheck)
                            : kind_ == PcKind::cycle && cycleMirror_
                                ? cycleMirror_->confirm(ksp, bridge, anyRankNeedsCheck)
                                : Obstacle::none;
  if (obstacle != Obstacle::none) return leaveToPetsc(obstacle), false;
  if (removesNullSpace_) loadNullSpace(ksp);
  return true;
}

void Preconditioning::loadNullSpace(KSP ksp) {
  MatNullSpace space = removedNullSpace(ksp);
  const FactorCopy* ordered = orderingFactors();
  for (int index = 0; index < space->n; ++index) {
    upload(*device_, space->vecs[index], ordered ? removal_.scratch() : removal_.vector(index));
    if (ordered) ordered->deviceOrdering().toOrder(removal_.scratch(), removal_.vector(index));
  }
}

void Preconditioning::probe(KSP ksp, VecBridge& bridge) {
  if (!probe_ || !hasType(Vec{probe_}, asObject(ksp->vec_sol)->type_name)) {
    check(VecDuplicate(ksp->vec_sol, probe_.out()));
    probeHoldsOnes_ = false;
  }
  const bool heldOnes = std::exchange(probeHoldsOnes_, kind_ == PcKind::diagonal);
  if (kind_ == PcKind::blockDiagonal) return blocks_->probe(ksp, probe_, bridge.scratch());
  if (!heldOnes) check(VecSet(probe_, 1));
  bridge.produce(diagonal_.vector(), [&](Vec out) {
    check(ksp->pc_side == PC_SYMMETRIC ? PCApplySymmetricLeft(ksp->pc, probe_, out)
                                       : KSP_PCApply(ksp, probe_, out));
  });
}

std::string Preconditioning::describe() const {
  const char* const kinds[] = {
      "",
      ", Jacobi",
      hasBlocks_ ? "; point-block Jacobi is a launch on the device"
                 : "; the preconditioner is a launch on the device",
      "; the preconditioner is mirrored",
      cycleMirror_ ? "; the preconditioner is mirrored" : "; the cycle runs in the kernels",
      "; the preconditioner runs through PCApply()"};
  return std::string(kinds[static_cast<int>(kind_)]) +
         (removesNullSpace_ ? "; the null space is removed on the device" : "");
}

void Preconditioning::viewMirror(PetscViewer viewer) const {
  if (kind_ == PcKind::factors) {
    check(PetscViewerASCIIPrintf(viewer, "  mirror: %s\n", mirror_->describe().c_str()));
  } else if (kind_ == PcKind::cycle && cycleMirror_) {
    check(PetscViewerASCIIPrintf(viewer, "  mirror: %s\n", cycleMirror_->describe().c_str()));
  } else if (obstacle_ != Obstacle::none) {
    check(PetscViewerASCIIPrintf(viewer, "  no mirror of the preconditioner: %s\n",
                                 pipegpu::describe(obstacle_)));
  }
}

}  // namespace pipegpu
