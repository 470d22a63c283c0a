#include "compare/factor_cost.hpp"

#include <vector>

namespace pipegpu::compare {
namespace {

// Row i of the factor is the union of the paths from its entries to i in the elimination tree. The
// flops are the sum of the squares of the columns' lengths.
double countFlops(PetscInt rows, const PetscInt* starts, const PetscInt* columns,
                  const PetscInt* order, double limit) {
  std::vector<PetscInt> place(rows), parent(rows, -1), visitor(rows, -1), length(rows, 1);
  for (PetscInt i = 0; i < rows; ++i) place[order[i]] = i;
  auto flops = static_cast<double>(rows);
  for (PetscInt i = 0; i < rows && flops <= limit; ++i) {
    for (PetscInt at = starts[order[i]]; at < starts[order[i] + 1]; ++at) {
      for (PetscInt j = place[columns[at]]; j < i && visitor[j] != i; j = parent[j]) {
        visitor[j] = i;
        if (parent[j] < 0) parent[j] = i;
        flops += 2 * static_cast<double>(length[j]++) + 1;
      }
    }
  }
  return flops;
}

double flopsOfWhole(Mat matrix, double limit) {
  IS rowOrder = nullptr, columnOrder = nullptr;
  check(MatGetOrdering(matrix, MATORDERINGND, &rowOrder, &columnOrder));
  const Handle<IS> ordering(rowOrder), same(columnOrder);
  const PetscInt *starts = nullptr, *columns = nullptr, *order = nullptr;
  PetscInt rows = 0;
  PetscBool isDone = PETSC_FALSE;
  check(MatGetRowIJ(matrix, 0, PETSC_TRUE, PETSC_FALSE, &rows, &starts, &columns, &isDone));
  check(ISGetIndices(rowOrder, &order));
  const double flops = countFlops(rows, starts, columns, order, limit);
  check(ISRestoreIndices(rowOrder, &order));
  check(MatRestoreRowIJ(matrix, 0, PETSC_TRUE, PETSC_FALSE, &rows, &starts, &columns, &isDone));
  return flops;
}

}  // namespace

double choleskyFlops(Mat matrix, double limit) {
  PetscInt rows = 0;
  check(MatGetSize(matrix, &rows, nullptr));
  const auto wanted = create<IS>(ISCreateStride, PETSC_COMM_SELF, isFirstRank() ? rows : 0, 0, 1);
  IS indices = wanted.get();
  Mat* whole = nullptr;
  check(MatCreateSubMatrices(matrix, 1, &indices, &indices, MAT_INITIAL_MATRIX, &whole));
  double flops = isFirstRank() ? flopsOfWhole(whole[0], limit) : 0;
  check(MatDestroySubMatrices(1, &whole));
  MPI_Bcast(&flops, 1, MPI_DOUBLE, 0, PETSC_COMM_WORLD);
  return flops;
}

}  // namespace pipegpu::compare
