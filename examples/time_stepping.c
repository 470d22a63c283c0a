/* Backward Euler for u' = b - Au, to its steady state, with a step that grows. The matrix keeps
   its pattern, so pipegpu lays it out once and then only refreshes the values. */
#include <pipegpu.h>

#include "laplacian.h"

int main(int argc, char** argv) {
  Mat A, M;
  Vec u, b, rhs;
  KSP ksp;
  PetscInt64 conversions, refreshes;
  PetscReal dt = 0.125;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PipeGPURegisterAll());
  PetscCall(createSystem(1000, &A, &u, &b));
  PetscCall(MatDuplicate(A, MAT_DO_NOT_COPY_VALUES, &M));
  PetscCall(VecDuplicate(b, &rhs));

  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetType(ksp, KSPPIPECGGPU));
  PetscCall(KSPSetInitialGuessNonzero(ksp, PETSC_TRUE));
  PetscCall(KSPSetFromOptions(ksp));
  for (int step = 0; step < 12; ++step, dt *= 2) {
    /* (A + I/dt) u = b + (old u)/dt */
    PetscCall(MatCopy(A, M, SAME_NONZERO_PATTERN));
    PetscCall(MatShift(M, 1 / dt));
    PetscCall(VecWAXPY(rhs, 1 / dt, u, b));
    PetscCall(KSPSetOperators(ksp, M, M));
    PetscCall(KSPSolve(ksp, rhs, u));
  }

  PetscCall(PipeGPUGetCount(PIPEGPU_COUNT_CONVERSIONS, &conversions));
  PetscCall(PipeGPUGetCount(PIPEGPU_COUNT_REFRESHES, &refreshes));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%d conversion, %d refreshes\n", (int)conversions,
                        (int)refreshes));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&M));
  PetscCall(VecDestroy(&rhs));
  PetscCall(checkAndDestroySystem(&A, &u, &b));
  return PetscFinalize();
}
