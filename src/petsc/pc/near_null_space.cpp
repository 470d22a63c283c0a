#include "petsc/pc/near_null_space.hpp"

#include <petsc/private/pcgamgimpl.h>
#include <petscdmstag.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "petsc/mat/entries.hpp"
#include "petsc/mat/survey.hpp"
#include "petsc/vectors.hpp"

namespace pipegpu {
namespace {

MatNullSpace spaceOfFirstField(DM dm) {
  PetscInt fields = 0;
  if (dm) check(DMGetNumFields(dm, &fields));
  PetscObject field = nullptr, space = nullptr;
  if (fields > 0) check(DMGetField(dm, 0, nullptr, &field));
  if (field) check(PetscObjectQuery(field, "nearnullspace", &space));
  return reinterpret_cast<MatNullSpace>(space);
}

// The translations, and the rotation in each plane of two axes
NearNullSpace rigidBodyModes(const Coordinates& coordinates, int rows) {
  const int axes = coordinates.dimensions, count = axes == 2 ? 3 : 6;
  const std::size_t given = coordinates.values.size();
  const bool isByRow = given == std::size_t(rows) * axes;
  require(isByRow || given == std::size_t(rows),
          "PCSetCoordinates() must give a point for each local node, or for each local row");
  NearNullSpace space = {count, true, std::vector<Real>(std::size_t(rows) * count)};
  for (Offset first = 0; first < rows; first += axes) {
    const Real* point = &coordinates.values[isByRow ? first * axes : first];
    const auto entry = [&](int axis, int mode) -> Real& {
      return space.values[(first + axis) * count + mode];
    };
    for (int axis = 0; axis < axes; ++axis) entry(axis, axis) = 1;
    for (int from = 0; axes + from < count; ++from) {
      const int to = (from + 1) % axes;
      entry(from, axes + from) = -point[to];
      entry(to, axes + from) = point[from];
    }
  }
  return space;
}

bool hasNodesOf(const Pattern& pattern, int size) {
  if (pattern.rows % size != 0) return false;
  // Rows that a boundary condition has cleared need not fit.
  int misfits = 0;
  for (int row = 0; row < pattern.rows && misfits <= pattern.rows / size / 10; row += size) {
    bool fits = pattern.length(row) % size == 0;
    for (int r = 1; fits && r < size; ++r) {
      fits = std::equal(pattern.row(row), pattern.row(row + 1), pattern.row(row + r),
                        pattern.row(row + r + 1));
    }
    misfits += fits ? 0 : 1;
  }
  return misfits <= pattern.rows / size / 10;
}

DM dmOf(PC pc, Mat matrix) {
  DM dm = pc->dm;
  if (!dm) check(MatGetDM(matrix, &dm));
  return dm;
}

// Of a DMStag with one unknown on each face, and no others
FieldsApart facesOf(DM dm, Mat matrix) {
  PetscInt axes = 0, unknowns[4] = {};
  if (dm && hasType(dm, DMSTAG)) check(DMGetDimension(dm, &axes));
  if (axes < 2) return {};
  check(DMStagGetDOF(dm, &unknowns[0], &unknowns[1], &unknowns[2], &unknowns[3]));
  if (unknowns[axes - 1] != 1 || std::accumulate(unknowns, unknowns + axes + 1, PetscInt{0}) != 1)
    return {};
  FieldsApart faces = {static_cast<int>(axes), std::vector<int>(matrix->rmap->n)};
  for (int axis = 1; axis < axes; ++axis) {
    DMStagStencil face = {axis == 1 ? DMSTAG_DOWN : DMSTAG_BACK, 0, 0, 0, 0};
    Owned<IS, ISDestroy> rows;
    PetscInt count = 0;
    const PetscInt* indices = nullptr;
    check(DMStagCreateISFromStencils(dm, 1, &face, rows.out()));
    check(ISGetLocalSize(rows, &count));
    check(ISGetIndices(rows, &indices));
    for (PetscInt k = 0; k < count; ++k) {
      const PetscInt row = indices[k] - matrix->rmap->rstart;
      if (row >= 0 && row < matrix->rmap->n) faces.ofRow[row] = axis;
    }
    check(ISRestoreIndices(rows, &indices));
  }
  return faces;
}

}  // namespace

FieldsApart findFieldsApart(PC pc, Mat matrix) {
  const bool isNoCandidate = onAllRanks(commOf(pc), [&] {
    return !hasUsableEntries(matrix) || matrix->rmap->n != matrix->cmap->n ||
           nearNullSpaceOf(pc, matrix);
  });
  if (isNoCandidate) return {};
  const auto size = static_cast<int>(matrix->rmap->bs);
  if (size < 2 || !sampleValues(matrix).isCoupled) return facesOf(dmOf(pc, matrix), matrix);
  FieldsApart fields = {size, {}};
  for (PetscInt row = 0; row < matrix->rmap->n; ++row)
    fields.ofRow.push_back(static_cast<int>(row % size));
  return fields;
}

MatNullSpace nearNullSpaceOf(PC pc, Mat matrix) {
  if (matrix->nearnullsp) return matrix->nearnullsp;
  if (pc->mat->nearnullsp && pc->mat->rmap->n == matrix->rmap->n) return pc->mat->nearnullsp;
  MatNullSpace space = spaceOfFirstField(dmOf(pc, matrix));
  PetscInt length = matrix->rmap->N;
  if (space && space->n > 0) check(VecGetSize(space->vecs[0], &length));
  return length == matrix->rmap->N ? space : nullptr;
}

NearNullSpace readNearNullSpace(MatNullSpace given, const Coordinates& coordinates, int rows,
                                int blockSize) {
  if (!given && blockSize > 1 && blockSize == coordinates.dimensions)
    return rigidBodyModes(coordinates, rows);
  const int constants = given && given->has_cnst ? 1 : 0;
  const int count =
      given ? static_cast<int>(std::min<PetscInt>(constants + given->n, MAX_NODE_ROWS)) : 0;
  if (count == 0 || (count == constants && blockSize == 1)) return {blockSize, false, {}};
  NearNullSpace space = {count, true, std::vector<Real>(std::size_t(rows) * count, 1)};
  for (int c = constants; c < count; ++c) {
    require(localSize(given->vecs[c - constants]) == std::size_t(rows),
            "The vectors of the near-null space must have the matrix's local size");
    const VecArray vector(given->vecs[c - constants], Access::read);
    for (Offset row = 0; row < rows; ++row) {
      require(std::isfinite(vector.data()[row]), "The near-null space must be finite");
      space.values[row * count + c] = vector.data()[row];
    }
  }
  return space;
}

NearNullSpace modesOfGamg(PC pc) {
  if (!hasType(pc, PCGAMG)) return {};
  const auto& inner = *static_cast<const PC_GAMG*>(static_cast<PC_MG*>(pc->data)->innerctx);
  const PetscInt rows = pc->pmat->rmap->n, count = inner.data_cell_cols;
  if (inner.data_cell_rows < 2 || count > MAX_NODE_ROWS || inner.data_sz != rows * count ||
      (!inner.data && rows > 0))
    return {};
  NearNullSpace space = {static_cast<int>(count), true, std::vector<Real>(inner.data_sz)};
  for (PetscInt at = 0; at < inner.data_sz; ++at)
    space.values[at] = inner.data[at % count * rows + at / count];
  return space;
}

int rowsOfNode(Mat matrix) {
  PetscInt declared = 1;
  check(MatGetBlockSize(matrix, &declared));
  if (matrix->rmap->n == 0) return 0;
  if (declared > 1 || !isAij(matrix))
    return declared > MAX_NODE_ROWS ? 1 : static_cast<int>(declared);
  const HeldBlock own(RankBlocks::of(matrix).diagonal);
  for (const int size : {3, 2}) {
    if (hasNodesOf(own.storage().blocks, size)) return size;
  }
  return 1;
}

}  // namespace pipegpu
