#include "mat/twins.hpp"

#include <petscdmda.h>

#include <cmath>

namespace pipegpu::test {

std::vector<Entry> Sample::row(PetscInt index) const {
  const PetscInt node = index / blockSize;
  const PetscInt nodes = columns / blockSize;
  const PetscInt length = node == 1 ? nodes : std::min((5 * node + seed) % 9, nodes);
  std::vector<Entry> entries;
  for (PetscInt k = 0; k < length; ++k) {
    const PetscInt neighbour = node == 1 ? k : (node + k * (k + 3 + seed)) % nodes;
    for (PetscInt column = neighbour * blockSize; column < (neighbour + 1) * blockSize; ++column) {
      entries.push_back({column, 2 + std::sin(static_cast<double>(3 * index + 7 * column + seed))});
    }
  }
  return entries;
}

OwnedMat makeUntyped(const Sample& sample) {
  const auto localSize = [&](PetscInt size) -> PetscInt {
    if (!sample.lastRankOwnsAll) return PETSC_DECIDE;
    return rankOf() == sizeOf() - 1 ? size : 0;
  };
  OwnedMat matrix;
  check(MatCreate(PETSC_COMM_WORLD, matrix.address()));
  check(MatSetSizes(matrix, localSize(sample.rows), localSize(sample.columns), sample.rows,
                    sample.columns));
  check(MatSetBlockSize(matrix, sample.blockSize));
  return matrix;
}

void fillMatrix(Mat matrix, const Sample& sample) {
  PetscInt begin = 0, end = 0;
  check(MatSetUp(matrix));
  check(MatGetOwnershipRange(matrix, &begin, &end));
  for (PetscInt row = begin; row < end; ++row) {
    for (const Entry& entry : sample.row(row)) {
      check(MatSetValue(matrix, row, entry.column, entry.value, INSERT_VALUES));
    }
  }
  assemble(matrix);
  check(MatSetOption(matrix, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
}

OwnedMat makeSample(const Sample& sample, MatType type) {
  OwnedMat matrix = makeUntyped(sample);
  check(MatSetType(matrix, type));
  fillMatrix(matrix, sample);
  return matrix;
}

OwnedMat makeDiffusion(PetscInt side, PetscInt unknownsPerNode) {
  Owned<DM, DMDestroy> grid;
  OwnedMat matrix;
  check(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, side,
                     side, PETSC_DECIDE, PETSC_DECIDE, unknownsPerNode, 1, nullptr, nullptr,
                     grid.address()));
  check(DMSetFromOptions(grid));
  check(DMSetUp(grid));
  check(DMCreateMatrix(grid, matrix.address()));

  DMDALocalInfo mine;
  check(DMDAGetLocalInfo(grid, &mine));
  for (PetscInt at = 0; at < mine.xm * mine.ym * unknownsPerNode; ++at) {
    const PetscInt node = at / unknownsPerNode;
    const MatStencil row = {0, mine.ys + node / mine.xm, mine.xs + node % mine.xm,
                            at % unknownsPerNode};
    for (const auto& [di, dj] : {std::pair{-1, 0}, {1, 0}, {0, -1}, {0, 1}}) {
      const MatStencil column = {0, row.j + dj, row.i + di, row.c};
      const auto edge = static_cast<double>(row.i + column.i + 3 * (row.j + column.j));
      const PetscScalar weight = 2 + std::sin(edge), coupling = -weight;
      check(MatSetValuesStencil(matrix, 1, &row, 1, &row, &weight, ADD_VALUES));
      if (std::min(column.i, column.j) < 0 || std::max(column.i, column.j) >= side) continue;
      check(MatSetValuesStencil(matrix, 1, &row, 1, &column, &coupling, ADD_VALUES));
    }
  }
  assemble(matrix);
  return matrix;
}

std::string typeOf(Mat matrix) {
  MatType type = nullptr;
  check(MatGetType(matrix, &type));
  return type;
}

std::string worldType(const std::string& root) { return (sizeOf() == 1 ? "seq" : "mpi") + root; }

OwnedVec makeWave(Mat matrix, Side side, int seed) {
  OwnedVec wave;
  check(MatCreateVecs(matrix, side == Side::domain ? wave.address() : nullptr,
                      side == Side::range ? wave.address() : nullptr));
  fill(wave, [seed](PetscInt i) { return 2 + std::cos(static_cast<double>(i * (seed + 1))); });
  return wave;
}

double productsDistance(Mat matrix, Mat reference) {
  double largest = 0;
  for (const bool transposed : {false, true}) {
    const auto multiply = transposed ? MatMultTranspose : MatMult;
    const auto multiplyAndAdd = transposed ? MatMultTransposeAdd : MatMultAdd;
    const OwnedVec x = makeWave(reference, transposed ? Side::range : Side::domain);
    const OwnedVec addend = makeWave(reference, transposed ? Side::domain : Side::range, 1);
    const auto compare = [&](const std::function<PetscErrorCode(Mat, Vec)>& operation) {
      const OwnedVec result = copyOf(addend), expected = copyOf(addend);
      check(operation(matrix, result));
      check(operation(reference, expected));
      const double distance = relativeDistance(result, expected);
      if (std::isnan(distance) || distance > largest) largest = distance;
    };
    compare([&](Mat a, Vec z) { return multiply(a, x, z); });
    compare([&](Mat a, Vec z) { return multiplyAndAdd(a, x, z, z); });
    compare([&](Mat a, Vec z) { return check(VecSet(z, 9)), multiplyAndAdd(a, x, addend, z); });
  }
  return largest;
}

bool multipliesOnDevice(Mat matrix) {
  const OwnedVec x = makeWave(matrix, Side::domain);
  int launched = countDuring(PIPEGPU_COUNT_LAUNCHES, [&] { product(matrix, x); }) > 0;
  MPI_Allreduce(MPI_IN_PLACE, &launched, 1, MPI_INT, MPI_MAX, commOf(matrix));
  return launched;
}

}  // namespace pipegpu::test
