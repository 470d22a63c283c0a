#include "petsc/pc/preconditioning.hpp"

#include "device/grid.hpp"

namespace pipegpu {
namespace {

// PETSc removes the null space after a left preconditioner, and nowhere else.
bool removesNullSpace(KSP ksp) {
  Mat matrix = ksp->pc->mat;
  return ksp->pc_side == PC_LEFT && (ksp->transpose_solve ? matrix->transnullsp : matrix->nullsp);
}

// With PCSetDiagonalScale() the operator is D M A D^-1 or D A M D^-1.
void applyLeft(KSP ksp, VecBridge& /*bridge*/, Vec in, Vec out) {
  if (ksp->pc_side == PC_SYMMETRIC) return check(PCApplySymmetricLeft(ksp->pc, in, out));
  if (ksp->pc_side == PC_LEFT) check(KSP_PCApply(ksp, in, out));
  if (hasDiagonalScale(ksp->pc)) {
    check(applyDiagonalScale(ksp->pc, false, ksp->pc_side == PC_LEFT ? out : in, out));
  }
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

}  // namespace

PcKind classifyPreconditioner(KSP ksp) {
  PC pc = ksp->pc;
  if (removesNullSpace(ksp) || hasDiagonalScale(pc)) return PcKind::onHost;
  if (hasType(pc, PCNONE)) return PcKind::identity;
  if (hasType(pc, PCJACOBI)) return PcKind::diagonal;
  if (hasType(pc, PCPBJACOBI) && ksp->pc_side != PC_SYMMETRIC) return PcKind::blockDiagonal;
  return PcKind::onHost;
}

void Preconditioning::prepare(KSP ksp, PcKind kind, VecBridge& bridge, Problem& problem) {
  kind_ = kind;
  if (kind != PcKind::blockDiagonal) blocks_.forget();
  if (kind == PcKind::diagonal) {
    diagonal_.reserve(*problem.device, roundUp<int>(problem.rows, VECTOR_PADDING));
    problem.diagonal = diagonal_.memory();
    problem.left.isDiagonal = ksp->pc_side != PC_RIGHT;
    problem.right.isDiagonal = ksp->pc_side != PC_LEFT;
  } else if (kind == PcKind::blockDiagonal) {
    PetscInt blockSize = 1;
    check(MatGetBlockSize(ksp->pc->pmat, &blockSize));
    (ksp->pc_side == PC_LEFT ? problem.left : problem.right).applied =
        &blocks_.prepare(*problem.device, problem.rows, static_cast<int>(blockSize));
  } else if (kind == PcKind::onHost) {
    prepareOnHost(ksp, bridge, problem);
  }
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

void Preconditioning::probe(KSP ksp, VecBridge& bridge) {
  if (kind_ != PcKind::diagonal && kind_ != PcKind::blockDiagonal) return;
  if (!probe_ || !hasType(Vec{probe_}, asObject(ksp->vec_sol)->type_name)) {
    check(VecDuplicate(ksp->vec_sol, probe_.out()));
    probeHoldsOnes_ = false;
  }
  const bool heldOnes = std::exchange(probeHoldsOnes_, kind_ == PcKind::diagonal);
  if (kind_ == PcKind::blockDiagonal) return blocks_.probe(ksp, probe_, bridge.scratch());
  if (!heldOnes) check(VecSet(probe_, 1));
  bridge.produce(diagonal_.vector(), [&](Vec out) {
    check(ksp->pc_side == PC_SYMMETRIC ? PCApplySymmetricLeft(ksp->pc, probe_, out)
                                       : KSP_PCApply(ksp, probe_, out));
  });
}

}  // namespace pipegpu
