/* The system that the C examples solve: the 1D Laplacian plus a shift, with a solution of ones. */
#ifndef PIPEGPU_EXAMPLES_LAPLACIAN_H
#define PIPEGPU_EXAMPLES_LAPLACIAN_H

#include <petscksp.h>

static inline PetscErrorCode createSystem(PetscInt n, Mat* A, Vec* x, Vec* b) {
  PetscInt first, end;

  PetscFunctionBeginUser;
  PetscCall(MatCreate(PETSC_COMM_WORLD, A));
  PetscCall(MatSetSizes(*A, PETSC_DECIDE, PETSC_DECIDE, n, n));
  PetscCall(MatSetFromOptions(*A));
  PetscCall(MatSetUp(*A));
  PetscCall(MatGetOwnershipRange(*A, &first, &end));
  for (PetscInt row = first; row < end; ++row) {
    const PetscInt columns[] = {row - 1, row, row + 1 < n ? row + 1 : -1}; /* -1 is skipped */
    const PetscScalar values[] = {-1, 2.5, -1};
    PetscCall(MatSetValues(*A, 1, &row, 3, columns, values, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));

  PetscCall(MatCreateVecs(*A, x, b));
  PetscCall(VecSet(*x, 1));
  PetscCall(MatMult(*A, *x, *b));
  PetscCall(VecSet(*x, 0));
  PetscFunctionReturn(0);
}

/* Prints how far x is from the solution, fails if that is far, and frees the system. */
static inline PetscErrorCode checkAndDestroySystem(Mat* A, Vec* x, Vec* b) {
  PetscReal error;

  PetscFunctionBeginUser;
  PetscCall(VecShift(*x, -1));
  PetscCall(VecNorm(*x, NORM_INFINITY, &error));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "largest error %.1e\n", (double)error));
  PetscCheck(error < 1e-3, PETSC_COMM_SELF, PETSC_ERR_NOT_CONVERGED, "The solution is wrong");
  PetscCall(MatDestroy(A));
  PetscCall(VecDestroy(x));
  PetscCall(VecDestroy(b));
  PetscFunctionReturn(0);
}

#endif
