// Tolerances, limits, guesses, monitors and convergence tests.
#include <cmath>

#include "ksp/fixture.hpp"

namespace pipegpu::test {
namespace {

constexpr const char* restartsEarly =
    "in single precision the paper's GMRES restarts after two digits, and so leaves stock's path";

OwnedVec roughGuess(const System& system) {
  return makeVector(system.matrix, [](PetscInt i) { return wave(i) + 0.1 * wave(5 * i); });
}

PIPEGPU_SUITE(Stopping);

TEST_P(Stopping, DefaultsAreStocks) {
  const System system = gridSystem(method());
  for (const char* options : {"", "-ksp_norm_type unpreconditioned", "-ksp_norm_type none"}) {
    if (contains(options, "unpreconditioned") && !method().stockHasPlainNorm()) continue;
    std::vector<std::pair<PCSide, KSPNormType>> chosen;
    Rivals(method(), system.matrix, options).configure([&](const Solver& solver) {
      auto& [side, normType] = chosen.emplace_back();
      check(KSPSetUp(solver));
      check(KSPGetPCSide(solver, &side));
      check(KSPGetNormType(solver, &normType));
    });
    EXPECT_EQ(chosen[0], chosen[1]) << options;
  }
}

TEST_P(Stopping, EachCriterionGivesItsReason) {
  if (!doublePrecision && method().isPaperGmres()) GTEST_SKIP() << restartsEarly;
  const System system = gridSystem(method());
  const std::vector<std::pair<std::string, KSPConvergedReason>> cases {
    {"-ksp_rtol 1e-3", KSP_CONVERGED_RTOL}, {"-ksp_atol 0.05", KSP_CONVERGED_ATOL},
        {"-ksp_atol 1e6", KSP_CONVERGED_ATOL}, {"-ksp_max_it 1", KSP_DIVERGED_ITS},
        {"-ksp_max_it 4", KSP_DIVERGED_ITS},
        {"-ksp_max_it 4 -ksp_converged_maxits", KSP_CONVERGED_ITS},
        {"-ksp_max_it 4 -ksp_convergence_test skip", KSP_CONVERGED_ITS},
        {"-ksp_rtol 0.5 -ksp_check_norm_iteration 4", KSP_CONVERGED_RTOL},
#if PETSC_VERSION_GE(3, 20, 0)
        {"-ksp_rtol 0.5 -ksp_min_it 4", KSP_CONVERGED_RTOL},
#endif
  };
  for (const auto& [options, reason] : cases) {
    SCOPED_TRACE(options);
    const Rivals rivals(method(), system.matrix, "-pc_type jacobi " + options);
    const Outcome outcome = rivals.ours.solve(system.b);
    const Outcome expected = rivals.stock.solve(system.b);
    EXPECT_EQ(outcome.reason, reason);
    EXPECT_EQ(outcome.iterations, expected.iterations);
    EXPECT_EQ(outcome.history.size(), expected.history.size());
    EXPECT_NEAR(outcome.reportedNorm, expected.reportedNorm,
                historyTolerance * expected.history.back());
    EXPECT_LE(relativeDistance(outcome.x, expected.x), historyTolerance);
  }
}

// Stock cg and bcgs test the limit at the end of their loop, and so may take one step.
TEST_P(Stopping, LimitOfZeroIterations) {
  const System system = gridSystem(method());
  const OwnedVec guess = roughGuess(system);
  const Rivals rivals(method(), system.matrix, "-ksp_max_it 0");
  const Outcome outcome = rivals.ours.solve(system.b, guess);
  const Outcome expected = rivals.stock.solve(system.b, guess);
  EXPECT_EQ(outcome.reason, KSP_DIVERGED_ITS);
  EXPECT_LE(outcome.iterations, expected.iterations);
  EXPECT_LE(relativeDistance(outcome.x, outcome.iterations == 0 ? guess : expected.x),
            roundingTolerance);
  EXPECT_EQ(historyMismatch(method(), outcome, expected), "");
}

TEST_P(Stopping, DivergenceTolerance) {
  const System system = gridSystem(method());
  const Outcome outcome =
      ours(system.matrix, "-ksp_divtol 10").solve(system.b, makeVector(system.matrix, 1000));
  EXPECT_EQ(outcome.reason, KSP_DIVERGED_DTOL);
  EXPECT_EQ(outcome.iterations, 0);
}

// With a smooth b, the residual of CG and BiCGStab first rises. A minimal one never does.
TEST_P(Stopping, DivergenceToleranceAfterSomeSteps) {
  const OwnedMat matrix = makeTridiagonal(100);
  const OwnedVec b = makeVector(matrix, 1);
  const Rivals rivals(method(), matrix, "-ksp_divtol 2 -ksp_max_it 20");
  const Outcome outcome = rivals.ours.solve(b);
  const Outcome expected = rivals.stock.solve(b);
  const bool isMinimal = is(Family::Gmres) || is(Family::Minres);
  EXPECT_EQ(outcome.reason, isMinimal ? KSP_DIVERGED_ITS : KSP_DIVERGED_DTOL);
  EXPECT_EQ(outcome.iterations, expected.iterations);
  EXPECT_LE(relativeDistance(outcome.x, expected.x), historyTolerance);
}

TEST_P(Stopping, NonzeroGuess) {
  const System system = gridSystem(method());
  const OwnedVec guess = roughGuess(system);
  for (const std::string& path : paths()) {
    EXPECT_EQ(Rivals(method(), system.matrix, path).compare(system.b, guess), "") << path;
  }
  for (const std::string reference :
       {"-ksp_converged_use_initial_residual_norm", "-ksp_converged_use_min_initial_residual_norm",
        "-ksp_knoll"}) {
    const Rivals rivals(method(), system.matrix, "-pc_type jacobi -ksp_rtol 1e-3 " + reference);
    EXPECT_EQ(rivals.compare(system.b, guess), "") << reference;
  }
}

TEST_P(Stopping, NonzeroGuessForAZeroRightHandSide) {
  const System system = gridSystem(method());
  const OwnedVec zero = makeVector(system.matrix);
  const Rivals rivals(method(), system.matrix);
  const Outcome outcome = rivals.ours.solve(zero, system.x);
  EXPECT_EQ(shortfall(method(), outcome, rivals.stock.solve(zero, system.x)), "");
  EXPECT_LE(norm(outcome.x), solutionTolerance * norm(system.x));
}

TEST_P(Stopping, GuessFromEarlierSolves) {
  const System system = gridSystem(method());
  const Solver solver = ours(system.matrix, "-ksp_guess_type fischer");
  const Outcome first = solver.solve(system.b);
  check(VecScale(system.b, 2));
  const Outcome second = solver.solve(system.b);
  EXPECT_LE(second.trueResidual, 2 * solveTolerance);
  EXPECT_LT(second.iterations, first.iterations / 2);
}

TEST_P(Stopping, SolutionMayOverwriteTheRightHandSide) {
  const System system = gridSystem(method());
  check(KSPSolve(ours(system.matrix), system.b, system.b));
  EXPECT_LE(relativeDistance(system.b, system.x), solutionTolerance);
}

// What a monitor or a convergence test saw in one call.
struct Sighting {
  PetscInt iteration = 0;
  PetscInt iterationOfKsp = 0;
  PetscReal norm = 0;
  OwnedVec x;
  OwnedVec residual;
};
using Sightings = std::vector<Sighting>;

PetscErrorCode recordNorm(KSP ksp, PetscInt iteration, PetscReal norm, void* sightings) {
  Sighting& seen = static_cast<Sightings*>(sightings)->emplace_back();
  seen.iteration = iteration;
  seen.norm = norm;
  return KSPGetIterationNumber(ksp, &seen.iterationOfKsp);
}

PetscErrorCode recordIterate(KSP ksp, PetscInt iteration, PetscReal norm, void* sightings) {
  check(recordNorm(ksp, iteration, norm, sightings));
  Sighting& seen = static_cast<Sightings*>(sightings)->back();
  Vec b = nullptr;
  check(KSPGetRhs(ksp, &b));
  seen.x = copyOf(b);
  check(KSPBuildSolution(ksp, seen.x, nullptr));
  return KSPBuildResidual(ksp, nullptr, nullptr, seen.residual.address());
}

PIPEGPU_SUITE(Monitors);

TEST_P(Monitors, SeeEachIterationOnceAndMatchTheHistory) {
  const System system = gridSystem(method());
  const Solver solver = ours(system.matrix, "-ksp_gmres_restart 7");
  Sightings seen;
  check(KSPMonitorSet(solver, recordNorm, &seen, nullptr));
  const Outcome outcome = solver.solve(system.b);
  ASSERT_EQ(seen.size(), outcome.iterations + size_t{1});
  ASSERT_EQ(outcome.history.size(), seen.size());
  for (PetscInt k = 0; k <= outcome.iterations; ++k) {
    EXPECT_EQ(seen[k].iteration, k);
    EXPECT_EQ(seen[k].iterationOfKsp, k);
    EXPECT_EQ(seen[k].norm, outcome.history[k]);
  }
  EXPECT_EQ(outcome.reportedNorm, outcome.history.back());
}

TEST_P(Monitors, HistoryKeepsToItsArrayAndMayAccumulate) {
  const System system = gridSystem(method());
  const Solver solver = ours(system.matrix, "-ksp_max_it 3");
  std::vector<PetscReal> storage(7, -1);
  check(KSPSetResidualHistory(solver, storage.data(), 6, PETSC_FALSE));
  EXPECT_EQ(solver.solve(system.b).history.size(), 4U);
  EXPECT_EQ(solver.solve(system.b).history.size(), 6U);
  EXPECT_EQ(storage[5], storage[1]);
  EXPECT_EQ(storage[6], -1);
}

// Stock's iterate k comes from a solve of k steps: its own monitors see a wrong x on some paths.
TEST_P(Monitors, SeeTheCurrentIterateWithoutDisturbingIt) {
  const System system = gridSystem(method());
  const OwnedVec guess = roughGuess(system);
  constexpr PetscInt steps = 4;
  for (const std::string& path : paths()) {
    SCOPED_TRACE(path);
    const std::string options = path + "-ksp_gmres_restart 3 -ksp_convergence_test skip";
    const Solver solver = ours(system.matrix, options + option("-ksp_max_it", steps));
    const Outcome unwatched = solver.solve(system.b, guess);
    Sightings seen;
    check(KSPMonitorSet(solver, recordIterate, &seen, nullptr));
    EXPECT_LE(relativeDistance(solver.solve(system.b, guess).x, unwatched.x), roundingTolerance);

    ASSERT_EQ(seen.size(), steps + size_t{1});
    const Solver reference = stock(system.matrix, options);
    for (PetscInt k = 0; k <= steps; ++k) {
      check(KSPSetTolerances(reference, 0, 0, PETSC_DEFAULT, k));
      const OwnedVec x = k == 0 ? copyOf(guess) : reference.solve(system.b, guess).x;
      EXPECT_LE(relativeDistance(seen[k].x, x), historyTolerance) << k;
      check(VecAXPY(seen[k].residual, 1, product(system.matrix, x)));
      EXPECT_LE(relativeDistance(seen[k].residual, system.b), historyTolerance) << k;
    }
  }
}

TEST_P(Monitors, SolutionCanBeBuiltAfterTheSolve) {
  const System system = gridSystem(method());
  for (const std::string& path : paths()) {
    const Solver solver = ours(system.matrix, path + "-ksp_max_it 3");
    const Outcome outcome = solver.solve(system.b);
    const OwnedVec returned = copyOf(outcome.x);
    const OwnedVec built = makeVector(system.matrix);
    Vec borrowed = nullptr;
    check(KSPBuildSolution(solver, built, nullptr));
    check(KSPBuildSolution(solver, nullptr, &borrowed));
    EXPECT_LE(relativeDistance(built, returned), roundingTolerance) << path;
    EXPECT_LE(relativeDistance(borrowed, returned), roundingTolerance) << path;
  }
}

// Converged once x is within 1% of the given solution, whatever the residual.
PetscErrorCode stopNearSolution(KSP ksp, PetscInt, PetscReal, KSPConvergedReason* reason,
                                void* solution) {
  Vec x = nullptr;
  check(KSPBuildSolution(ksp, nullptr, &x));
  const bool near = relativeDistance(x, static_cast<Vec>(solution)) < 0.01;
  *reason = near ? KSP_CONVERGED_ATOL : KSP_CONVERGED_ITERATING;
  return success;
}

TEST_P(Monitors, UsersTestSeesTheIterateAndDecides) {
  if (!doublePrecision && method().isPaperGmres()) GTEST_SKIP() << restartsEarly;
  const System system = gridSystem(method());
  for (const std::string& path : paths()) {
    SCOPED_TRACE(path);
    // The tolerance alone would stop at once.
    const Solver solver = ours(system.matrix, path + "-ksp_rtol 0.9");
    check(KSPSetConvergenceTest(solver, stopNearSolution, static_cast<Vec>(system.x), nullptr));
    const Outcome outcome = solver.solve(system.b);
    EXPECT_EQ(outcome.reason, KSP_CONVERGED_ATOL);
    EXPECT_LT(relativeDistance(outcome.x, system.x), 0.01);
    const Solver oneStepLess =
        stock(system.matrix, path + option("-ksp_max_it", outcome.iterations - 1));
    if (outcome.iterations > 1) {
      EXPECT_GE(relativeDistance(oneStepLess.solve(system.b).x, system.x), 0.01);
    }
  }
}

TEST_P(Monitors, UsersTestMayDeclareDivergence) {
  const System system = gridSystem(method());
  const Solver solver = ours(system.matrix);
  const auto giveUp = [](KSP, PetscInt iteration, PetscReal, KSPConvergedReason* reason, void*) {
    *reason = iteration == 3 ? KSP_DIVERGED_DTOL : KSP_CONVERGED_ITERATING;
    return success;
  };
  check(KSPSetConvergenceTest(solver, giveUp, nullptr, nullptr));
  const Outcome outcome = solver.solve(system.b);
  EXPECT_EQ(outcome.reason, KSP_DIVERGED_DTOL);
  EXPECT_EQ(outcome.iterations, 3);
  EXPECT_LE(relativeDistance(outcome.x, stock(system.matrix, "-ksp_max_it 3").solve(system.b).x),
            historyTolerance);
}

}  // namespace
}  // namespace pipegpu::test
