// One process's life with one large system, from a cold start: a first solve, some with the same
// matrix, and some with each of three kinds of new values. The solver comes from the options. With
// -time_cycle it also times the parts of pipegpu's iterations, and views the solver.
#include <petscksp.h>

#include "peak_memory.hpp"
#include "system.hpp"
#include "timing.hpp"

namespace pipegpu::bench {
namespace {

constexpr int repeats = 3;
// Long enough for a solver that lets its preconditioner lag to renew it
constexpr int driftingSteps = 6;
// What a solver plans only for a long run must count in its peak too.
constexpr int laterSetUps = 6;

double totalOverRanks(double value) {
  MPI_Allreduce(MPI_IN_PLACE, &value, 1, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD);
  return value;
}

void say(const char* metric, double value) {
  if (PetscGlobalRank == 0) report("", "", metric, value);
}

// A becomes SAS. The squares of S are a wave along the nodes, between `factor` and its inverse.
void scaleUnevenly(Mat matrix, double factor) {
  Vec scales = nullptr;
  PetscScalar* values = nullptr;
  PetscInt first = 0, end = 0, rows = 0, size = 1;
  check(MatCreateVecs(matrix, &scales, nullptr));
  check(MatGetBlockSize(matrix, &size));
  check(VecGetSize(scales, &rows));
  check(VecGetOwnershipRange(scales, &first, &end));
  check(VecGetArray(scales, &values));
  for (PetscInt row = first; row < end; ++row) {
    const double along = static_cast<double>(row - row % size) / static_cast<double>(rows);
    values[row - first] =
        static_cast<PetscScalar>(std::pow(factor, std::sin(2 * M_PI * along) / 2));
  }
  check(VecRestoreArray(scales, &values));
  check(MatDiagonalScale(matrix, scales, scales));
  check(VecDestroy(&scales));
}

// Within solves, since PCApply() has no float vectors
void timeIterations(KSP ksp, const System& system, Vec x) {
  check(PetscLogDefaultBegin());
  for (int turn = 0; turn < repeats; ++turn) check(KSPSolve(ksp, system.b, x));
  const auto logOf = [](const char* name) {
    PetscLogEvent event = 0;
    PetscEventPerfInfo info;
    check(PetscLogEventGetId(name, &event));
    check(PetscLogEventGetPerfInfo(PETSC_DETERMINE, event, &info));
    return info;
  };
  const PetscEventPerfInfo cycles = logOf("PipeGPUCycle");
  say("cycle_seconds", cycles.time / cycles.count);
  say("rest_seconds", (logOf("PipeGPUSolve").time - cycles.time) / cycles.count);

  // The matrix with an index for each block, and 13 reads and writes of vectors
  MatInfo matrix;
  PetscInt rows = 0, size = 1;
  check(MatGetInfo(system.matrix, MAT_GLOBAL_SUM, &matrix));
  check(MatGetSize(system.matrix, &rows, nullptr));
  check(MatGetBlockSize(system.matrix, &size));
  say("rest_bytes", (matrix.nz_used + 13.0 * static_cast<double>(rows)) * sizeof(PetscScalar) +
                        matrix.nz_used / static_cast<double>(size * size) * sizeof(PetscInt));
  check(KSPView(ksp, PETSC_VIEWER_STDOUT_WORLD));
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
  PetscInt iterations = 0;
  check(KSPGetIterationNumber(ksp, &iterations));
  say("iterations", static_cast<double>(iterations));
  const auto sayMean = [&](const char* metric, int turns, auto change) {
    double seconds = 0;
    for (int turn = 0; turn < turns; ++turn) change(turn), seconds += solve();
    say(metric, seconds / turns);
  };
  sayMean("kept_seconds", repeats, [](int /*turn*/) {});
  sayMean("seconds", repeats, [&](int /*turn*/) { check(MatScale(matrix, 1.1)); });
  sayMean("jump_seconds", 2, [&](int turn) { scaleUnevenly(matrix, turn == 0 ? 1.5 : 1 / 1.5); });
  sayMean("drift_seconds", driftingSteps, [&](int /*turn*/) { scaleUnevenly(matrix, 1.05); });

  PetscInt rows = 0;
  PetscReal ofB = 0, ofResidual = 0;
  check(VecGetSize(x, &rows));
  check(VecNorm(system.b, NORM_2, &ofB));
  check(VecScale(x, -1));
  check(MatMultAdd(matrix, x, system.b, system.b));
  check(VecNorm(system.b, NORM_2, &ofResidual));
  say("rows", static_cast<double>(rows));
  say("residual", ofResidual / ofB);

  for (int turn = 0; turn < laterSetUps; ++turn) {
    scaleUnevenly(matrix, turn % 2 == 0 ? 1 / 1.5 : 1.5);
    check(KSPSetOperators(ksp, matrix, matrix));
    check(KSPSetUp(ksp));
  }
  say("peak_bytes", totalOverRanks(peakBytes()));
  PetscBool timesCycle = PETSC_FALSE;
  check(PetscOptionsHasName(nullptr, nullptr, "-time_cycle", &timesCycle));
  if (timesCycle) timeIterations(ksp, system, x);
  check(KSPDestroy(&ksp));
  check(VecDestroy(&x));
}

}  // namespace
}  // namespace pipegpu::bench

int main(int argc, char** argv) {
  return pipegpu::bench::runWithPetsc(argc, argv, pipegpu::bench::run);
}
