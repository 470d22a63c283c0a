/* A PETSc program that knows nothing of pipegpu:
     ./options_only -dll_append /prefix/lib/libpipegpu.so -ksp_type pipecg-gpu -pc_type jacobi */
#include "laplacian.h"

int main(int argc, char** argv) {
  Mat A;
  Vec x, b;
  KSP ksp;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(createSystem(1000, &A, &x, &b));

  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, b, x));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(checkAndDestroySystem(&A, &x, &b));
  return PetscFinalize();
}
