/* Linked into a program, this stands in front of KSPSolve() and PCSetUp(), and at exit prints the
   time spent inside them. A nested call counts once. */
#define _GNU_SOURCE /* NOLINT(bugprone-reserved-identifier): for RTLD_NEXT */
#include <dlfcn.h>
#include <petscksp.h>
#include <time.h>

static double seconds;
static long solves, iterations;
static int depth;

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

static void enter(void) {
  if (depth++ == 0) seconds -= now();
}

static void leave(void) {
  if (--depth == 0) seconds += now();
}

PetscErrorCode KSPSolve(KSP ksp, Vec b, Vec x) {
  static PetscErrorCode (*solve)(KSP, Vec, Vec);
  if (!solve) *(void**)&solve = dlsym(RTLD_NEXT, "KSPSolve");
  enter();
  const PetscErrorCode outcome = solve(ksp, b, x);
  leave();
  PetscInt count = 0;
  if (depth == 0 && KSPGetIterationNumber(ksp, &count) == 0) ++solves, iterations += count;
  return outcome;
}

PetscErrorCode PCSetUp(PC pc) {
  static PetscErrorCode (*setUp)(PC);
  if (!setUp) *(void**)&setUp = dlsym(RTLD_NEXT, "PCSetUp");
  enter();
  const PetscErrorCode outcome = setUp(pc);
  leave();
  return outcome;
}

__attribute__((destructor)) static void report(void) {
  fprintf(stderr, "solve-clock %.6f %ld %ld\n", seconds, solves, iterations);
}
