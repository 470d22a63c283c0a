#include "support/algebra.hpp"

namespace pipegpu::test {

OwnedMat makeMatrix(PetscInt rows, const RowFormula& formula, const Distribution& where) {
  PetscInt localRows = where.localRows;
  if (localRows == PETSC_DECIDE) {
    check(PetscSplitOwnershipBlock(where.comm, where.blockSize, &localRows, &rows));
  }
  PetscInt end = 0;
  MPI_Scan(&localRows, &end, 1, MPIU_INT, MPI_SUM, where.comm);
  const PetscInt begin = end - localRows;

  std::vector<std::vector<Entry>> entries(localRows);
  std::vector<PetscInt> inside(localRows + 1);
  std::vector<PetscInt> outside(localRows + 1);
  for (PetscInt i = 0; i < localRows; ++i) {
    for (const Entry& entry : formula(begin + i)) {
      if (entry.column < 0 || entry.column >= rows) continue;
      entries[i].push_back(entry);
      ++(entry.column >= begin && entry.column < end ? inside : outside)[i];
    }
    inside[i] = PetscMin(inside[i], localRows);
    outside[i] = PetscMin(outside[i], rows - localRows);
  }

  OwnedMat matrix;
  check(MatCreate(where.comm, matrix.address()));
  check(MatSetSizes(matrix, localRows, localRows, rows, rows));
  check(MatSetBlockSize(matrix, where.blockSize));
  check(MatSetType(matrix, MATAIJ));
  check(MatSeqAIJSetPreallocation(matrix, 0, inside.data()));
  check(MatMPIAIJSetPreallocation(matrix, 0, inside.data(), 0, outside.data()));
  check(MatSetOption(matrix, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  for (PetscInt i = 0; i < localRows; ++i) {
    for (const Entry& entry : entries[i]) {
      check(MatSetValue(matrix, begin + i, entry.column, entry.value, ADD_VALUES));
    }
  }
  assemble(matrix);
  return matrix;
}

OwnedMat makeTridiagonal(PetscInt rows, const Distribution& where) {
  const auto row = [](PetscInt i) { return std::vector<Entry>{{i - 1, -1}, {i, 2}, {i + 1, -1}}; };
  return makeMatrix(rows, row, where);
}

OwnedMat makeDiagonal(PetscInt rows, const VectorFormula& formula) {
  return makeMatrix(rows, [&](PetscInt i) { return std::vector<Entry>{{i, formula(i)}}; });
}

void assemble(Mat matrix) {
  check(MatAssemblyBegin(matrix, MAT_FINAL_ASSEMBLY));
  check(MatAssemblyEnd(matrix, MAT_FINAL_ASSEMBLY));
}

OwnedMat converted(Mat matrix, MatType type) {
  OwnedMat result;
  check(MatConvert(matrix, type, MAT_INITIAL_MATRIX, result.address()));
  return result;
}

OwnedVec makeVector(Mat matrix, const VectorFormula& formula) {
  OwnedVec vector;
  check(MatCreateVecs(matrix, vector.address(), nullptr));
  fill(vector, formula);
  return vector;
}

OwnedVec makeVector(Mat matrix, double value) {
  return makeVector(matrix, [value](PetscInt) { return value; });
}

void fill(Vec vector, const VectorFormula& formula) {
  PetscInt begin = 0;
  PetscInt end = 0;
  PetscScalar* values = nullptr;
  check(VecGetOwnershipRange(vector, &begin, &end));
  check(VecGetArray(vector, &values));
  for (PetscInt i = begin; i < end; ++i) values[i - begin] = formula(i);
  check(VecRestoreArray(vector, &values));
}

OwnedVec copyOf(Vec vector) {
  OwnedVec copy;
  check(VecDuplicate(vector, copy.address()));
  check(VecCopy(vector, copy));
  return copy;
}

OwnedVec product(Mat matrix, Vec x) {
  OwnedVec y;
  check(MatCreateVecs(matrix, nullptr, y.address()));
  check(MatMult(matrix, x, y));
  return y;
}

std::vector<PetscScalar> localValues(Vec vector) {
  PetscInt size = 0;
  const PetscScalar* values = nullptr;
  check(VecGetLocalSize(vector, &size));
  check(VecGetArrayRead(vector, &values));
  std::vector<PetscScalar> result(values, values + size);
  check(VecRestoreArrayRead(vector, &values));
  return result;
}

double norm(Vec vector) {
  PetscReal result = 0;
  check(VecNorm(vector, NORM_2, &result));
  return result;
}

double relativeDistance(Vec x, Vec reference) {
  const OwnedVec difference = copyOf(x);
  check(VecAXPY(difference, -1, reference));
  const double scale = norm(reference);
  return norm(difference) / (scale == 0 ? 1 : scale);
}

double relativeResidual(Mat matrix, Vec b, Vec x) {
  const OwnedVec image = copyOf(b);
  check(MatMult(matrix, x, image));
  return relativeDistance(image, b);
}

}  // namespace pipegpu::test
