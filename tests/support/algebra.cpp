#include "support/algebra.hpp"

#include <algorithm>
#include <cmath>

#include "support/tolerances.hpp"

namespace pipegpu::test {
namespace {

template <PetscErrorCode (*multiply)(Mat, Vec, Vec)>
PetscErrorCode forwardProduct(Mat shell, Vec x, Vec y) {
  Mat matrix = nullptr;
  check(MatShellGetContext(shell, &matrix));
  return multiply(matrix, x, y);
}

void setProduct(Mat shell, MatOperation operation, PetscErrorCode (*multiply)(Mat, Vec, Vec)) {
#if PETSC_VERSION_GE(3, 24, 0)
  using Erased = PetscErrorCodeFn*;
#else
  using Erased = void (*)();
#endif
  const auto untyped = reinterpret_cast<void (*)()>(multiply);
  check(MatShellSetOperation(shell, operation, reinterpret_cast<Erased>(untyped)));
}

}  // namespace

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

OwnedMat makeShell(Mat matrix, ShellProduct multiply) {
  PetscInt rows = 0;
  check(MatGetLocalSize(matrix, &rows, nullptr));
  OwnedMat shell;
  check(MatCreateShell(commOf(matrix), rows, rows, PETSC_DETERMINE, PETSC_DETERMINE, matrix,
                       shell.address()));
  setProduct(shell, MATOP_MULT, multiply ? multiply : forwardProduct<MatMult>);
  setProduct(shell, MATOP_MULT_TRANSPOSE, forwardProduct<MatMultTranspose>);
  return shell;
}

PetscErrorCode multiplyByDifferences(Mat shell, Vec v, Vec y) {
  const PetscReal step = 10 * std::sqrt(static_cast<PetscReal>(epsilon));
  Mat matrix = nullptr;
  check(MatShellGetContext(shell, &matrix));
  const OwnedVec u = makeVector(matrix, 1), atU = product(matrix, u);
  check(VecAXPY(u, step, v));
  check(MatMult(matrix, u, y));
  return VecAXPBY(y, -1 / step, 1 / step, atU);
}

PetscScalar* addressOfEntry(Mat matrix, PetscInt row, PetscInt column) {
  MatType name = nullptr;
  check(MatGetType(matrix, &name));
  const std::string type = name;
  const bool isAij = type.rfind(MATSEQAIJ, 0) == 0;
  PetscInt size = 1, rows = 0;
  PetscScalar* values = nullptr;
  if (isAij) {
    const PetscScalar* lent = nullptr;
    check(MatSeqAIJGetArrayRead(matrix, &lent));
    values = const_cast<PetscScalar*>(lent);
    check(MatSeqAIJRestoreArrayRead(matrix, &lent));
  } else {
    check(MatGetBlockSize(matrix, &size));
    check((type == MATSEQBAIJ ? MatSeqBAIJGetArray : MatSeqSBAIJGetArray)(matrix, &values));
  }
  const PetscInt *starts = nullptr, *columns = nullptr;
  const PetscBool inBlocks = isAij ? PETSC_FALSE : PETSC_TRUE;
  PetscBool isDone = PETSC_FALSE;
  check(MatGetRowIJ(matrix, 0, PETSC_FALSE, inBlocks, &rows, &starts, &columns, &isDone));
  const PetscInt* end = columns + starts[row / size + 1];
  const PetscInt* found = std::find(columns + starts[row / size], end, column / size);
  if (found == end) throw std::runtime_error("the matrix stores no such entry");
  values += ((found - columns) * size + column % size) * size + row % size;
  check(MatRestoreRowIJ(matrix, 0, PETSC_FALSE, inBlocks, &rows, &starts, &columns, &isDone));
  return values;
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
