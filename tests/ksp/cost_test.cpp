// What a solve costs in launches, transfers and memory, and that it repeats exactly.
#include <petsc/private/pcimpl.h>

#include <array>

#include "ksp/fixture.hpp"
#include "ksp/heap.hpp"

namespace pipegpu::test {
namespace {

// Slow to converge, and long enough to tell a vector from a few sums.
constexpr PetscInt longRows = 8000;

System longSystem() {
  return {makeTridiagonal(longRows, {PETSC_COMM_WORLD, PETSC_DECIDE, 2}), wave};
}
// ILU would solve that system in one step.
constexpr const char* inexactBlocks = "-sub_pc_type jacobi";

// The difference between a long and a short solve leaves out the cost of starting and ending.
double perIteration(PipeGPUCounter counter, const Solver& solver, const System& system) {
  // Its residual falls too slowly to end a cycle of the paper's GMRES, even in single precision.
  const OwnedVec b = makeVector(system.matrix, [](PetscInt i) { return 1 + wave(i); });
  const auto countFor = [&](PetscInt steps) {
    check(KSPSetTolerances(solver, 0, 0, PETSC_DEFAULT, steps));
    return countDuring(counter, [&] { EXPECT_EQ(solver.solve(b).iterations, steps); });
  };
  countFor(1);
  const PetscInt64 shorter = countFor(4);
  return static_cast<double>(countFor(20) - shorter) / 16;
}

PIPEGPU_SUITE(Cost);

TEST_P(Cost, LaunchesAndReadsWithAndWithoutJacobi) {
  if (sizeOf() > 1) GTEST_SKIP() << "the halo adds launches and reads";
  const System system = longSystem();
  std::vector<std::string> choices = sides();
  choices.emplace_back(method().needsSymmetry() ? "-ksp_norm_type unpreconditioned"
                                                : "-ksp_norm_type none");
  for (const std::string& choice : choices) {
    for (const char* ahead : {" -ksp_pipegpu_run_ahead 0", " -ksp_pipegpu_run_ahead 1"}) {
      SCOPED_TRACE(choice + ahead);
      const Solver plain = ours(system.matrix, choice + ahead);
      const Solver jacobi = ours(system.matrix, choice + ahead + " -pc_type jacobi");
      const double launches = perIteration(PIPEGPU_COUNT_LAUNCHES, plain, system);
      const double reads = perIteration(PIPEGPU_COUNT_READS, plain, system);
      EXPECT_LE(launches, is(Family::Cg) ? 2 : is(Family::Minres) ? 3 : 4);
      EXPECT_LE(reads, isHostRun() ? 0 : 1);
      EXPECT_EQ(perIteration(PIPEGPU_COUNT_LAUNCHES, jacobi, system), launches);
      EXPECT_EQ(perIteration(PIPEGPU_COUNT_READS, jacobi, system), reads);
    }
  }
}

TEST_P(Cost, RunningAheadSavesReads) {
  if (sizeOf() > 1 || isHostRun()) GTEST_SKIP() << "only a device on one rank runs ahead";
  const System system = longSystem();
  const Solver solver = ours(system.matrix);
  EXPECT_LE(perIteration(PIPEGPU_COUNT_READS, solver, system), 0.5);
  check(KSPPipeGPUSetRunAhead(solver, PETSC_FALSE));
  EXPECT_EQ(perIteration(PIPEGPU_COUNT_READS, solver, system), 1);
  EXPECT_GE(perIteration(PIPEGPU_COUNT_LAUNCHES, solver, system), 1);
}

TEST_P(Cost, OnlySumsAndTheHaloLeaveTheDevice) {
  const System system = longSystem();
  const double vectorBytes = 1.0 * sizeof(PetscScalar) * longRows / sizeOf();
  for (const std::string& path : paths()) {
    SCOPED_TRACE(path);
    const Solver solver = ours(system.matrix, path + inexactBlocks);
    for (const auto counter : {PIPEGPU_COUNT_BYTES_READ, PIPEGPU_COUNT_BYTES_WRITTEN}) {
      const double bytes = perIteration(counter, solver, system);
      if (isHostRun()) {
        EXPECT_EQ(bytes, 0);
      } else if (contains(path, " bjacobi")) {
        EXPECT_GE(bytes, vectorBytes) << "a preconditioner on the host needs the vector";
      } else {
        EXPECT_LT(bytes, vectorBytes / 2);
      }
    }
  }
}

TEST_P(Cost, AllReduces) {
  if (sizeOf() == 1) GTEST_SKIP() << "one rank needs no all-reduce";
  const System system = longSystem();
  for (const std::string& path : paths()) {
    const Solver solver = ours(system.matrix, path + inexactBlocks);
    const double count = perIteration(PIPEGPU_COUNT_ALLREDUCES, solver, system);
    EXPECT_GE(count, 1) << path;
    const bool isFused = contains(path, "none") || contains(path, " jacobi");
    EXPECT_LE(count, is(Family::Cg) && isFused ? 1 : 2) << path;
  }
}

TEST_P(Cost, OneConversionThenOnlyRefreshes) {
  const System system = gridSystem(method());
  const Solver solver = ours(system.matrix, "-pc_type jacobi -ksp_max_it 2");
  using Counts = std::pair<PetscInt64, PetscInt64>;
  const auto conversionsAndRefreshes = [&] {
    const PetscInt64 before = countOf(PIPEGPU_COUNT_CONVERSIONS);
    const PetscInt64 refreshes =
        countDuring(PIPEGPU_COUNT_REFRESHES, [&] { solver.solve(system.b); });
    return Counts{countOf(PIPEGPU_COUNT_CONVERSIONS) - before, refreshes};
  };
  EXPECT_EQ(conversionsAndRefreshes().first, 1);
  EXPECT_EQ(conversionsAndRefreshes(), Counts(0, 0));
  check(KSPSetOperators(solver, system.matrix, system.matrix));
  EXPECT_EQ(conversionsAndRefreshes(), Counts(0, 0));
  for (int round = 0; round < 2; ++round) {
    check(MatShift(system.matrix, 1));
    assemble(system.matrix);
    EXPECT_EQ(conversionsAndRefreshes(), Counts(0, 1));
  }
}

// The most that PETSc's allocator held during the action, above its level before. It keeps count
// under -malloc_dump or -malloc_debug only.
double petscPeakDuring(const std::function<void()>& action) {
  PetscLogDouble before = 0;
  PetscLogDouble peak = 0;
  check(PetscMallocGetCurrentUsage(&before));
  check(PetscMallocPushMaximumUsage(0));
  action();
  check(PetscMallocPopMaximumUsage(0, &peak));
  return peak - before;
}

TEST_P(Cost, AutoCopiesNoValuesWhileOneIterationSolves) {
  const System system = gridSystem(method());
  const Rivals rivals(method(), system.matrix,
                      "-pc_type redundant -pipegpu_backend auto -ksp_pipegpu_mirror never");
  const auto refreshesAfterShift = [&] {
    check(MatShift(system.matrix, 1));
    return countDuring(PIPEGPU_COUNT_REFRESHES, [&] { EXPECT_EQ(rivals.compare(system.b), ""); });
  };
  EXPECT_EQ(rivals.compare(system.b), "");
  EXPECT_EQ(refreshesAfterShift(), 0);
  rivals.configure([](const Solver& solver) {
    PC pc = nullptr;
    check(KSPGetPC(solver, &pc));
    check(PCSetType(pc, PCJACOBI));
  });
  EXPECT_EQ(refreshesAfterShift(), 1) << "in the middle of the solve";
  EXPECT_EQ(refreshesAfterShift(), 1);
}

TEST_P(Cost, RepeatedSolveAllocatesNothing) {
  const System system = gridSystem(method());
  const OwnedVec x = makeVector(system.matrix);
  for (const std::string& path : paths()) {
    SCOPED_TRACE(path);
    const Rivals rivals(method(), system.matrix, path + "-ksp_gmres_restart 5");
    const auto solve = [&](KSP ksp) {
      check(MatScale(system.matrix, 1.01));
      check(KSPSolve(ksp, system.b, x));
    };
    rivals.configure([&](const Solver& solver) {
      solve(solver);
      solve(solver);
    });
    const PetscInt64 buffers = countOf(PIPEGPU_COUNT_ALLOCATIONS);
    long allocations = 0;
    const double peak = petscPeakDuring([&] {
      allocations = newCalls();
      solve(rivals.ours);
      allocations = newCalls() - allocations;
    });
    EXPECT_EQ(allocations, 0);
    EXPECT_EQ(countOf(PIPEGPU_COUNT_ALLOCATIONS), buffers);
    EXPECT_LE(peak, petscPeakDuring([&] { solve(rivals.stock); }));
  }
}

TEST_P(Cost, PointBlocksAreNotProbedAgain) {
  const System system(
      converted(makeTridiagonal(640, {PETSC_COMM_WORLD, PETSC_DECIDE, 16}), MATBAIJ), wave);
  const Solver solver = ours(system.matrix, "-pc_type pbjacobi -ksp_max_it 1");
  solver.solve(system.b);
  static int applications;
  static const auto stockApply = solver.pc()->ops->apply;
  solver.pc()->ops->apply = [](PC pc, Vec r, Vec z) {
    return ++applications, stockApply(pc, r, z);
  };
  applications = 0;
  solver.solve(system.b);
  EXPECT_EQ(applications, 0);
}

TEST(LongRestart, TakesMemoryForTheStepsTaken) {
  const System system = longSystem();
  const double vectorBytes = 1.0 * sizeof(PetscScalar) * longRows / sizeOf();
  // In single precision, two such bases drift apart sooner.
  for (PetscInt steps : {20, doublePrecision ? 100 : 70}) {
    const Solver solver(system.matrix, gmres.options() + "-ksp_gmres_restart 10000");
    const auto stop = [](KSP, PetscInt iteration, PetscReal, KSPConvergedReason* reason,
                         void* last) {
      const bool isLast = iteration == *static_cast<PetscInt*>(last);
      *reason = isLast ? KSP_CONVERGED_ITS : KSP_CONVERGED_ITERATING;
      return success;
    };
    check(KSPSetConvergenceTest(solver, stop, &steps, nullptr));
    Outcome outcome;
    const double bytes =
        countDuring(PIPEGPU_COUNT_LIVE_BYTES, [&] { outcome = solver.solve(system.b); });
    EXPECT_LE(bytes, (1.5 * steps + 20) * vectorBytes);
    const Solver reference(system.matrix,
                           gmres.stockOptions() +
                               "-ksp_gmres_restart 100 -ksp_rtol 0 -ksp_converged_maxits" +
                               option("-ksp_max_it", steps));
    EXPECT_EQ(disagreement(gmres, outcome, reference.solve(system.b)), "");
  }
}

bool sameBits(const Outcome& a, const Outcome& b) {
  return a.reason == b.reason && a.iterations == b.iterations && a.history == b.history &&
         localValues(a.x) == localValues(b.x);
}

PIPEGPU_SUITE(Reproducibility);

// The small system fits one work-group and converges inside a block; the long one meets its limit.
TEST_P(Reproducibility, SameBitsAgainAndWithoutRunningAhead) {
  for (const System& system : {gridSystem(method()), longSystem()}) {
    for (const std::string& path : paths()) {
      if (isQuickRun() && !contains(path, " jacobi")) continue;
      SCOPED_TRACE(path);
      const std::string options = path + inexactBlocks + " -ksp_gmres_restart 9 -ksp_max_it 37";
      const Solver solver = ours(system.matrix, options);
      const Outcome first = solver.solve(system.b);
      solver.solve(system.x);
      EXPECT_TRUE(sameBits(solver.solve(system.b), first));
      const Solver stepwise = ours(system.matrix, options + " -ksp_pipegpu_run_ahead 0");
      EXPECT_TRUE(sameBits(stepwise.solve(system.b), first));
    }
  }
}

// Runs the action a tenth as often again to warm up.
void expectFlatMemory(int repetitions, const std::function<void(int)>& action) {
  struct Usage {
    Usage() { check(PetscMemoryGetCurrentUsage(&resident)); }
    PetscLogDouble resident = 0;
    double heap = heapBytes();
    PetscInt64 buffers = countOf(PIPEGPU_COUNT_LIVE_BUFFERS);
    PetscInt64 bufferBytes = countOf(PIPEGPU_COUNT_LIVE_BYTES);
  };
  for (int i = 0; i < repetitions / 10; ++i) action(i);
  const Usage before;
  for (int i = 0; i < repetitions; ++i) action(i);
  const Usage after;
  EXPECT_EQ(after.buffers, before.buffers);
  EXPECT_EQ(after.bufferBytes, before.bufferBytes);
  // A driver frees its last events late. One leaked block a repetition would be 32 bytes or more.
  EXPECT_LT(after.heap - before.heap, 16 * 1024 + 16 * repetitions);
  EXPECT_LT(after.resident - before.resident, 8 << 20);
}

constexpr std::array<Method, 5> families{cg, bcgs, gmres, fgmres, minres};
constexpr const char* fiveSteps = "-pc_type jacobi -ksp_max_it 5";

TEST(Memory, FlatOverSolvesWithChangingValues) {
  const System system = tridiagonalSystem(1000);
  std::vector<Solver> solvers;
  solvers.reserve(families.size());
  for (const Method& method : families) {
    solvers.emplace_back(system.matrix, method.options() + fiveSteps);
  }
  // An OpenCL launch on a CPU costs as much as a whole solve on the host.
  const int solves = isHostRun() || isThoroughRun() ? 10000 : isQuickRun() ? 300 : 2000;
  expectFlatMemory(solves, [&](int i) {
    check(MatScale(system.matrix, i % 2 == 0 ? 2 : 0.5));
    check(KSPSolve(solvers[i % solvers.size()], system.b, system.x));
  });
}

TEST(Memory, FlatOverCreateSolveDestroyCycles) {
  expectFlatMemory(isQuickRun() ? 100 : 500, [](int i) {
    const System system = tridiagonalSystem(1000);
    Solver(system.matrix, families[i % families.size()].options() + fiveSteps).solve(system.b);
  });
}

}  // namespace
}  // namespace pipegpu::test
