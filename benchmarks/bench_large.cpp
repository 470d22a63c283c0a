// One process's life with one large system, from a cold start: a first solve, three with the same
// matrix, and three with new values. The solver comes from the options. With -time_cycle it also
// times and views the preconditioner.
#include <petscksp.h>

#include "peak_memory.hpp"
#include "system.hpp"
#include "timing.hpp"

namespace pipegpu::bench {
namespace {

constexpr int repeats = 3;
// What a solver plans only for a long run must count in its peak too.
constexpr int laterSetUps = 6;

double totalOverRanks(double value) {
  MPI_Allreduce(MPI_IN_PLACE, &value, 1, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD);
  return value;
}

void say(const char* metric, double value) {
  if (PetscGlobalRank == 0) report("", "", metric, value);
}

void timeCycle(KSP ksp, Vec b) {
  PC pc = nullptr;
  Vec z = nullptr;
  check(KSPGetPC(ksp, &pc));
  check(VecDuplicate(b, &z));
  say("cycle_seconds", medianSeconds([&] { return secondsOf([&] { check(PCApply(pc, b, z)); }); }));
  check(PCView(pc, PETSC_VIEWER_STDOUT_WORLD));
  check(VecDestroy(&z));
}

void run() {
  const System system;
  Mat matrix = system.matrix;
  Vec x = nullptr;
  KSP ksp = nullptr;
  check(MatCreateVecs(matrix, &x, nullptr));
  check(VecSet(x, 1));
  say("assembled_bytes", totalOverRanks(restartPeak()));
  check(KSPCreate(PETSC_COMM_WORLD, &ksp));
  check(KSPSetType(ksp, KSPCG));
  check(KSPSetNormType(ksp, KSP_NORM_UNPRECONDITIONED));
  check(KSPSetTolerances(ksp, 1e-8, 0, 1e5, 10000));
  check(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
  check(KSPSetOperators(ksp, matrix, matrix));
  check(KSPSetFromOptions(ksp));
  const auto solve = [&] {
    MPI_Barrier(PETSC_COMM_WORLD);
    return secondsOf([&] {
      check(KSPSolve(ksp, system.b, x));
      MPI_Barrier(PETSC_COMM_WORLD);
    });
  };

  say("first_seconds", solve());
  double kept = 0, renewed = 0;
  for (int turn = 0; turn < repeats; ++turn) kept += solve();
  say("kept_seconds", kept / repeats);
  for (int turn = 0; turn < repeats; ++turn) {
    check(MatScale(matrix, 1.1));
    renewed += solve();
  }
  say("seconds", renewed / repeats);

  PetscInt rows = 0, iterations = 0;
  PetscReal ofB = 0, ofResidual = 0;
  check(VecGetSize(x, &rows));
  check(KSPGetIterationNumber(ksp, &iterations));
  check(VecNorm(system.b, NORM_2, &ofB));
  check(VecScale(x, -1));
  check(MatMultAdd(matrix, x, system.b, system.b));
  check(VecNorm(system.b, NORM_2, &ofResidual));
  say("rows", static_cast<double>(rows));
  say("iterations", static_cast<double>(iterations));
  say("residual", ofResidual / ofB);

  for (int turn = 0; turn < laterSetUps; ++turn) {
    check(MatScale(matrix, 1.1));
    check(KSPSetOperators(ksp, matrix, matrix));
    check(KSPSetUp(ksp));
  }
  say("peak_bytes", totalOverRanks(peakBytes()));
  PetscBool timesCycle = PETSC_FALSE;
  check(PetscOptionsHasName(nullptr, nullptr, "-time_cycle", &timesCycle));
  if (timesCycle) timeCycle(ksp, system.b);
  check(KSPDestroy(&ksp));
  check(VecDestroy(&x));
}

}  // namespace
}  // namespace pipegpu::bench

int main(int argc, char** argv) {
  return pipegpu::bench::runWithPetsc(argc, argv, pipegpu::bench::run);
}
