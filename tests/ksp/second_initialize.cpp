// Initialises PETSc three times over and solves each time. Not linked to the plugin, which
// -dll_append has to load anew after each PetscFinalize().
#include <petscksp.h>

#include <initializer_list>

#include "support/tolerances.hpp"

namespace {

using pipegpu::test::solutionTolerance;
using pipegpu::test::solveTolerance;

constexpr PetscInt rows = 40;

// The tridiagonal (-1, 3, -1).
PetscErrorCode createMatrix(Mat* matrix) {
  PetscInt begin = 0;
  PetscInt end = 0;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, rows, rows, 3, nullptr, 2,
                         nullptr, matrix));
  PetscCall(MatGetOwnershipRange(*matrix, &begin, &end));
  for (PetscInt i = begin; i < end; ++i) {
    for (PetscInt j = PetscMax(i - 1, 0); j <= PetscMin(i + 1, rows - 1); ++j) {
      PetscCall(MatSetValue(*matrix, i, j, i == j ? 3 : -1, INSERT_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(*matrix, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(*matrix, MAT_FINAL_ASSEMBLY);
}

PetscErrorCode solveForOnes(KSPType type) {
  Mat matrix = nullptr;
  Vec x = nullptr;
  Vec b = nullptr;
  KSP ksp = nullptr;
  PetscCall(createMatrix(&matrix));
  PetscCall(MatCreateVecs(matrix, &x, &b));
  PetscCall(MatGetRowSum(matrix, b));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetType(ksp, type));
  PetscCall(KSPSetOperators(ksp, matrix, matrix));
  PetscCall(KSPSetTolerances(ksp, solveTolerance, 0, PETSC_DEFAULT, 100));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, b, x));

  PetscReal error = 0;
  PetscCall(VecShift(x, -1));
  PetscCall(VecNorm(x, NORM_INFINITY, &error));
  PetscCheck(error <= solutionTolerance, PETSC_COMM_WORLD, PETSC_ERR_PLIB, "%s left an error of %g",
             type, static_cast<double>(error));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  return MatDestroy(&matrix);
}

}  // namespace

int main(int argc, char** argv) {
  // PETSc finalises MPI only if it initialised it.
  MPI_Init(&argc, &argv);
  for (int round = 0; round < 3; ++round) {
    PetscCall(PetscInitialize(&argc, &argv, nullptr, nullptr));
    for (const KSPType type : {"pipecg-gpu", "pipebcgs-gpu", "pipegmres-gpu"}) {
      PetscCall(solveForOnes(type));
    }
    PetscCall(PetscFinalize());
  }
  return MPI_Finalize();
}
