// Small matrices and vectors from formulas, and measurements of them by stock PETSc.
#pragma once

#include <functional>
#include <vector>

#include "support/handles.hpp"

namespace pipegpu::test {

struct Entry {
  PetscInt column;
  double value;
};
// The entries of a row. Columns outside the matrix are dropped, and repeated ones add up.
using RowFormula = std::function<std::vector<Entry>(PetscInt row)>;
using VectorFormula = std::function<double(PetscInt index)>;

struct Distribution {
  MPI_Comm comm = PETSC_COMM_WORLD;
  PetscInt localRows = PETSC_DECIDE;
  PetscInt blockSize = 1;
};

// A square AIJ matrix that accepts new nonzeros later.
OwnedMat makeMatrix(PetscInt rows, const RowFormula& formula, const Distribution& where = {});
// 2 on the diagonal and -1 beside it.
OwnedMat makeTridiagonal(PetscInt rows, const Distribution& where = {});
OwnedMat makeDiagonal(PetscInt rows, const VectorFormula& formula);
void assemble(Mat matrix);
OwnedMat converted(Mat matrix, MatType type);
// A matrix without entries that multiplies by the given one, which must outlive it, or else by a
// function that finds the given one in the shell's context.
using ShellProduct = PetscErrorCode (*)(Mat shell, Vec x, Vec y);
OwnedMat makeShell(Mat matrix, ShellProduct multiply = nullptr);
// (F(u + hv) - F(u)) / h with a fixed h, for F(u) = Au and u = 1
PetscErrorCode multiplyByDifferences(Mat shell, Vec v, Vec y);
// Where a sequential AIJ, BAIJ or SBAIJ matrix keeps an entry. PETSc learns nothing of a write.
PetscScalar* addressOfEntry(Mat matrix, PetscInt row, PetscInt column);

// A vector that the matrix can multiply.
OwnedVec makeVector(Mat matrix, const VectorFormula& formula);
OwnedVec makeVector(Mat matrix, double value = 0);
void fill(Vec vector, const VectorFormula& formula);
OwnedVec copyOf(Vec vector);
OwnedVec product(Mat matrix, Vec x);
// This rank's entries.
std::vector<PetscScalar> localValues(Vec vector);

double norm(Vec vector);
// |x - reference| / |reference|, or |x| for a zero reference.
double relativeDistance(Vec x, Vec reference);
// |b - Ax| / |b|
double relativeResidual(Mat matrix, Vec b, Vec x);

}  // namespace pipegpu::test
