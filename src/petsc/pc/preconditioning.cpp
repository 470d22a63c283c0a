#include "petsc/pc/preconditioning.hpp"

#include "device/grid.hpp"
#include "petsc/pc/amg_type.hpp"
#include "petsc/pc/cycle_mirror.hpp"
#include "petsc/pc/factor_mirror.hpp"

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

void applyComposed(KSP ksp, VecBridge& bridge, Vec in, Vec out) {
  check(KSP_PCApplyBAorAB(ksp, in, out, bridge.scratch()));
}

std::unique_ptr<Mirror> makeMirror(PcFamily family) {
  switch (family) {
    case PcFamily::factors:
    case PcFamily::ownFactors:
      return std::make_unique<FactorMirror>();
    case PcFamily::cycle:
      return std::make_unique<CycleMirror>();
    case PcFamily::ownCycle:
      return makeMirrorOfAmgType();
    default:
      return std::make_unique<BlockJacobi>();
  }
}

}  // namespace

PcFamily familyOf(PC pc) {
  if (hasType(pc, PCNONE) || hasType(pc, PCJACOBI)) return PcFamily::diagonal;
  if (hasType(pc, PCPBJACOBI) || hasType(pc, PCVPBJACOBI)) return PcFamily::pointBlocks;
  if (hasType(pc, PCPIPEILUGPU)) return PcFamily::ownFactors;
  if (hasType(pc, PCPIPEAMGGPU)) return PcFamily::ownCycle;
  return mayHaveFactors(pc)  ? PcFamily::factors
         : mayHaveLevels(pc) ? PcFamily::cycle
                             : PcFamily::other;
}

// With PCSetDiagonalScale() the operator is D M A D^-1 or D A M D^-1.
void applyLeft(KSP ksp, VecBridge& /*bridge*/, Vec in, Vec out) {
  if (ksp->pc_side == PC_SYMMETRIC) return check(PCApplySymmetricLeft(ksp->pc, in, out));
  if (ksp->pc_side == PC_LEFT) check(KSP_PCApply(ksp, in, out));
  if (hasDiagonalScale(ksp->pc)) {
    check(applyDiagonalScale(ksp->pc, false, ksp->pc_side == PC_LEFT ? out : in, out));
  }
}

void Preconditioning::choose(KSP ksp, Facts facts, const History& history) {
  PC pc = ksp->pc;
  MatNullSpace space = removedNullSpace(ksp);
  facts.pc = familyOf(pc);
  if (std::exchange(family_, facts.pc) != facts.pc) mirror_.reset();
  leaveToPetsc(decide(facts, history).preconditioner);
  if (obstacle_ != Obstacle::none) return;
  if (space && space->remove) return leaveToPetsc(Obstacle::nullSpaceCallback);
  if (family_ == PcFamily::other) return;
  if (family_ == PcFamily::diagonal && !space && !hasDiagonalScale(pc)) {
    kind_ = hasType(pc, PCNONE) ? PcKind::identity : PcKind::diagonal;
    return;
  }
  if (facts.mirroring == Mirroring::never && (space || !hasType(pc, PCPBJACOBI)))
    return leaveToPetsc(Obstacle::turnedOff);
  if (ksp->pc_side == PC_SYMMETRIC || hasDiagonalScale(pc))
    return leaveToPetsc(Obstacle::symmetricSide);
  if (!mirror_) {
    std::unique_ptr<Mirror> made;
    onAllRanks(commOf(ksp), [&] { made = makeMirror(family_); });
    mirror_ = std::move(made);
  }
  obstacle_ = mirror_->survey(ksp, facts, history);
  if (obstacle_ != Obstacle::none) return;
  kind_ = PcKind::mirrored;
  cost_ = mirror_->cost();
  removesNullSpace_ = space != nullptr;
}

void Preconditioning::freeCopies() {
  if (kind_ != PcKind::identity && kind_ != PcKind::diagonal) leaveToPetsc(Obstacle::outOfMemory);
  mirror_.reset();
}

void Preconditioning::leaveToPetsc(Obstacle obstacle) {
  cost_ = {};
  kind_ = PcKind::onHost;
  obstacle_ = obstacle;
  removesNullSpace_ = false;
}

bool Preconditioning::prepare(KSP ksp, VecBridge& bridge, bool mayReorderSolve, Problem& problem) {
  Device& device = *problem.device;
  problem.left = problem.right = {};
  bool needsCheck = false;
  if (kind_ == PcKind::diagonal) {
    diagonal_.reserve(device, roundUp<int>(problem.rows, VECTOR_PADDING));
    problem.diagonal = diagonal_.memory();
    problem.left.isDiagonal = ksp->pc_side != PC_RIGHT;
    problem.right.isDiagonal = ksp->pc_side != PC_LEFT;
  } else if (kind_ == PcKind::mirrored) {
    const Mirror::Prepared prepared = mirror_->prepare(ksp, bridge, device, mayReorderSolve);
    (ksp->pc_side == PC_LEFT ? problem.left : problem.right).applied = prepared.applied;
    problem.hasSerialStage = prepared.isSerial;
    needsCheck = prepared.needsCheck;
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
  removal_.prepare(*problem.device, problem.rows, globalRows, static_cast<int>(space->n),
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
  if (kind_ == PcKind::diagonal)
    bridge.produce(diagonal_.vector(), [&](Vec out) { probe_.read(ksp, out); });
  const Obstacle obstacle =
      mirror() ? mirror_->load(ksp, bridge, anyRankNeedsCheck) : Obstacle::none;
  if (obstacle != Obstacle::none) return leaveToPetsc(obstacle), false;
  if (removesNullSpace_) loadNullSpace(ksp, bridge.device());
  return true;
}

void Preconditioning::loadNullSpace(KSP ksp, Device& device) {
  MatNullSpace space = removedNullSpace(ksp);
  const FactorCopy* ordered = orderingFactors();
  for (int index = 0; index < space->n; ++index) {
    upload(device, space->vecs[index], ordered ? removal_.scratch() : removal_.vector(index));
    if (ordered) ordered->deviceOrdering().toOrder(removal_.scratch(), removal_.vector(index));
  }
}

std::string Preconditioning::describe() const {
  if (kind_ == PcKind::onHost) return "; the preconditioner runs through PCApply()";
  if (!mirror()) return kind_ == PcKind::diagonal ? ", Jacobi" : "";
  return std::string("; ") + mirror_->whereItRuns() +
         (removesNullSpace_ ? "; the null space is removed on the device" : "");
}

void Preconditioning::viewMirror(PetscViewer viewer) const {
  if (const std::string text = mirror() ? mirror_->describe() : ""; !text.empty()) {
    check(PetscViewerASCIIPrintf(viewer, "  mirror: %s\n", text.c_str()));
  } else if (obstacle_ != Obstacle::none) {
    check(PetscViewerASCIIPrintf(viewer, "  no mirror of the preconditioner: %s\n",
                                 describeObstacle().c_str()));
  }
}

std::string Preconditioning::describeObstacle() const {
  const bool isOfLevels = obstacle_ >= Obstacle::coarseSolver && obstacle_ <= Obstacle::cycleType;
  const std::string culprit = mirror_ && isOfLevels ? mirror_->culprit() : "";
  return pipegpu::describe(obstacle_) + (culprit.empty() ? "" : " (" + culprit + ")");
}

}  // namespace pipegpu
