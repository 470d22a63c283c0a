/* The minimal residual iteration, with the product and both its inner products in one pass. */
#include <pipegpu.h>

#include "laplacian.h"

int main(int argc, char** argv) {
  Mat A;
  Vec x, r, Ar;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PipeGPURegisterAll());
  PetscCall(createSystem(1000, &A, &x, &r)); /* x = 0, so r = b */
  PetscCall(VecDuplicate(r, &Ar));

  for (int step = 0; step < 50; ++step) {
    const Vec partners[] = {r, Ar};
    PetscScalar dots[2]; /* Ar.r and Ar.Ar */
    PetscCall(MatPipeGPUMultDots(A, r, Ar, 2, partners, dots));
    PetscCall(VecAXPY(x, dots[0] / dots[1], r));
    PetscCall(VecAXPY(r, -dots[0] / dots[1], Ar));
  }

  PetscCall(VecDestroy(&Ar));
  PetscCall(checkAndDestroySystem(&A, &x, &r));
  return PetscFinalize();
}
