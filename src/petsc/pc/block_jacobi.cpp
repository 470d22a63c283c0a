#include "petsc/pc/block_jacobi.hpp"

#include <algorithm>
#include <numeric>

#include "petsc/placement.hpp"
#include "petsc/vectors.hpp"

namespace pipegpu {

Operator& BlockJacobi::prepare(PC pc, Device& device) {
  PetscInt count = 1, size = 1;
  const PetscInt* given = &size;
  if (hasType(pc, PCPBJACOBI)) check(MatGetBlockSize(pc->pmat, &size));
  if (hasType(pc, PCVPBJACOBI)) check(MatGetVariableBlockSizes(pc->pmat, &count, &given));
  sizes_.assign(given, given + count);
  const auto rows = static_cast<int>(pc->pmat->rmap->n);
  require(!hasType(pc, PCVPBJACOBI) || std::accumulate(sizes_.begin(), sizes_.end(), 0) == rows,
          "The matrix's variable block sizes must add up to its local rows");
  largest_ = sizes_.empty() ? 0 : *std::max_element(sizes_.begin(), sizes_.end());
  if (!blocks_.prepare(device, hostBeside(device), rows, sizes_)) forget();
  return blocks_;
}

void BlockJacobi::probe(KSP ksp, Vec in, Vec out) {
  PC pc = ksp->pc;
  std::array<PetscInt64, 4> setUp = setUpOf(pc);
  // PETSc keeps the inverses in the matrix, where a reused preconditioner sees new ones too.
  setUp.back() = 2 * asObject(pc->pmat)->state + ksp->transpose_solve;
  // Jacobi's variants can change without a set-up.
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
  onAllRanks(commOf(pc), [&] { return blocks_.upload(), 0U; });
}

}  // namespace pipegpu
