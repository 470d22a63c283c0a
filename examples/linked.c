/* Links to pipegpu and chooses its solver in code:
     cc linked.c $(pkg-config --cflags --libs pipegpu) -o linked */
#include <pipegpu.h>

#include "laplacian.h"

int main(int argc, char** argv) {
  Mat A;
  Vec x, b;
  KSP ksp;
  PC pc;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PipeGPURegisterAll());
  PetscCall(createSystem(1000, &A, &x, &b));

  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetType(ksp, KSPPIPECGGPU));
  PetscCall(PipeGPUSetBackend((PetscObject)ksp, PIPEGPU_BACKEND_HOST));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCJACOBI));
  PetscCall(KSPSetFromOptions(ksp)); /* the command line may still overrule these */
  PetscCall(KSPSolve(ksp, b, x));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(checkAndDestroySystem(&A, &x, &b));
  return PetscFinalize();
}
