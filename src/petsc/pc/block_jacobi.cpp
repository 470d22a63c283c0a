#include "petsc/pc/block_jacobi.hpp"

#include <petsc/private/vecimpl.h>

#include <algorithm>
#include <numeric>

#include "petsc/placement.hpp"

namespace pipegpu {

void DiagonalProbe::read(KSP ksp, Vec diagonal) {
  if (!ones_ || !hasType(Vec{ones_}, asObject(diagonal)->type_name) ||
      Vec { ones_ } -> map->N != diagonal->map->N) {
    check(VecDuplicate(diagonal, ones_.out()));
    check(VecSet(ones_, 1));
  }
  check((ksp->pc_side == PC_SYMMETRIC ? PCApplySymmetricLeft : PCApply)(ksp->pc, ones_, diagonal));
}

Obstacle BlockJacobi::survey(KSP /*ksp*/, Facts facts, const History& /*history*/) {
  isDiagonal_ = facts.pc == PcFamily::diagonal;
  return Obstacle::none;
}

Mirror::Prepared BlockJacobi::prepare(KSP ksp, VecBridge& /*bridge*/, Device& device,
                                      bool /*mayReorderSolve*/) {
  PC pc = ksp->pc;
  PetscInt count = 1, size = 1;
  const PetscInt* given = &size;
  if (hasType(pc, PCPBJACOBI)) check(MatGetBlockSize(pc->pmat, &size));
  if (hasType(pc, PCVPBJACOBI)) check(MatGetVariableBlockSizes(pc->pmat, &count, &given));
  sizes_.assign(given, given + count);
  const auto rows = static_cast<int>(pc->pmat->rmap->n);
  require(!hasType(pc, PCVPBJACOBI) || std::accumulate(sizes_.begin(), sizes_.end(), 0) == rows,
          "The matrix's variable block sizes must add up to its local rows");
  largest_ = sizes_.empty() ? 0 : *std::max_element(sizes_.begin(), sizes_.end());
  if (!blocks_.prepare(device, hostBeside(device), rows, sizes_)) probed_ = {};
  return {&blocks_};
}

Obstacle BlockJacobi::load(KSP ksp, VecBridge& bridge, bool /*anyRankNeedsCheck*/) {
  PC pc = ksp->pc;
  const auto [in, out] = bridge.vectors();
  // PETSc keeps the inverses in the matrix, where a reused preconditioner sees new ones too.
  const std::pair<PcStamp, bool> setUp = {stampOf(pc), ksp->transpose_solve};
  const bool isKnown = std::exchange(probed_, {}) == setUp && largest_ > 1;
  int columns = isKnown ? 0 : largest_;
  if (hasType(pc, PCVPBJACOBI))
    checkMpi(MPI_Allreduce(MPI_IN_PLACE, &columns, 1, MPI_INT, MPI_MAX, commOf(pc)));
  for (int column = 0; column < columns; ++column) {
    blocks_.writeProbe(column, VecArray(in, Access::overwrite).data());
    check((ksp->transpose_solve ? PCApplyTranspose : PCApply)(pc, in, out));
    blocks_.setColumn(column, VecArray(out, Access::read).data());
  }
  probed_ = setUp;
  onAllRanks(commOf(pc), [&] { blocks_.upload(); });
  return Obstacle::none;
}

}  // namespace pipegpu
