// The solvers as wholes: their iterates, their ways to run, and what an iteration costs.
#include <gtest/gtest.h>

#include <cmath>

#include "solver_rig.hpp"

namespace pipegpu::test {
namespace {

const Real halfPrecision = std::sqrt(epsilon);

bool isGmres(const SolveCase& solveCase) { return solveCase.method >= Krylov::gmres; }
bool isFused(const SolveCase& solveCase) { return solveCase.scaling < Scaling::appliedLeft; }

// Each method in each of its forms, without a preconditioner
std::vector<SolveCase> plainCases() {
  if (isSmallRun())
    return {{Krylov::cg}, {Krylov::minres}, {Krylov::bicgstab}, {Krylov::reorthogonalisedGmres}};
  return {{Krylov::cg},
          {Krylov::cg, Variant::paper},
          {Krylov::minres},
          {Krylov::bicgstab},
          {Krylov::bicgstab, Variant::paper},
          {Krylov::gmres},
          {Krylov::gmres, Variant::paper},
          {Krylov::reorthogonalisedGmres}};
}

// Those, with each preconditioner and norm that they take
std::vector<SolveCase> allCases() {
  std::vector<SolveCase> cases = plainCases();
  for (const SolveCase& plain : plainCases()) {
    const auto add = [&](Scaling scaling, Norm norm) {
      cases.push_back({plain.method, plain.variant, scaling, norm});
    };
    for (const Scaling left : {Scaling::fusedLeft, Scaling::appliedLeft}) {
      add(left, Norm::preconditioned);
      if (plain.needsSymmetry()) add(left, Norm::unpreconditioned);
      if (plain.method == Krylov::cg) add(left, Norm::natural);
    }
    if (plain.needsSymmetry()) continue;
    add(Scaling::fusedRight, Norm::unpreconditioned);
    add(Scaling::appliedRight, Norm::unpreconditioned);
  }
  cases.push_back(
      {Krylov::flexibleGmres, Variant::standard, Scaling::appliedRight, Norm::unpreconditioned});
  return cases;
}

void expectSameSolve(const Solved& got, const Solved& expected) {
  EXPECT_EQ(got.outcome.ending, expected.outcome.ending);
  EXPECT_EQ(got.outcome.iterations, expected.outcome.iterations);
  EXPECT_TRUE(sameBits(got.norms, expected.norms));
  EXPECT_TRUE(sameBits(got.x, expected.x));
}

// A few iterations on a matrix whose condition number is below 30
void expectTextbookIterates(SolveCase solveCase) {
  constexpr Real tolerance = 300 * epsilon;
  solveCase.maxIterations = isSmallRun() ? 3 : 5;
  solveCase.restart = solveCase.maxIterations - 1;
  SCOPED_TRACE(solveCase.name());
  const SolverRig rig(solveCase);
  const Solved solved = rig.solve();
  const Iterates expected = rig.textbook();

  EXPECT_EQ(solved.outcome.ending, Ending::iterationLimit);
  EXPECT_EQ(solved.outcome.iterations, solveCase.maxIterations);
  Column norms;
  for (const long double norm : expected.norms) {
    // The paper's GMRES takes the root of a difference of squares.
    const bool cancels = isGmres(solveCase) && solveCase.variant == Variant::paper;
    const long double first = expected.norms.front();
    norms.emplace_back(norm, tolerance * first * (cancels ? first / norm : 1));
  }
  EXPECT_EQ(mismatch(solved.norms, norms), "");
  EXPECT_LE(length(exactly(solved.x) - expected.x), tolerance * length(expected.x));
}

TEST(Solvers, FollowTheTextbookWhileRunningAhead) {
  for (SolveCase solveCase : plainCases()) {
    solveCase.mayRunAhead = true;
    expectTextbookIterates(solveCase);
  }
}

TEST(WideGrid, SolversFollowTheTextbook) {
  constexpr int rows = 126000;
  if (isSmallRun() || device().traits().maxGroups < 100) GTEST_SKIP() << "it is for a large GPU";
  EXPECT_GE(gridFor(rows, Groups::several).groups,
            std::min(device().traits().maxGroups / 2, rows / TILE_ROWS));
  for (const Krylov method : {Krylov::cg, Krylov::minres, Krylov::bicgstab, Krylov::gmres}) {
    SolveCase solveCase = {method};
    solveCase.rows = rows;
    solveCase.mayRunAhead = true;
    expectTextbookIterates(solveCase);
  }
}

TEST(Solvers, FollowTheTextbookWithEveryPreconditionerAndNorm) {
  for (SolveCase solveCase : allCases()) {
    expectTextbookIterates(solveCase);
    solveCase.guessIsZero = false;
    solveCase.isMatrixFree = true;
    expectTextbookIterates(solveCase);
    solveCase.isMatrixFree = false;
    solveCase.sumsGlobally = true;
    expectTextbookIterates(solveCase);
  }
}

TEST(Solvers, ConvergeToTheSameBitsStepwiseAheadAndInOneLaunch) {
  for (SolveCase solveCase : allCases()) {
    for (const Groups groups : {Groups::one, Groups::several}) {
      solveCase.groups = groups;
      solveCase.tolerance = halfPrecision;
      solveCase.mayRunAhead = false;
      SCOPED_TRACE(solveCase.name());
      const SolverRig rig(solveCase);
      const Solved stepwise = rig.solve();
      EXPECT_EQ(stepwise.outcome.ending, Ending::tested);
      EXPECT_FALSE(stepwise.ranAhead);
      // The tested norm and the true one differ by the diagonal, which spans a factor of 3.
      const System system = rig.system();
      EXPECT_LE(length(system.b - system.a * exactly(stepwise.x)),
                3 * halfPrecision * length(system.b));

      solveCase.mayRunAhead = true;
      const Solved ahead = SolverRig(solveCase).solve();
      EXPECT_EQ(ahead.ranAhead, isFused(solveCase) && !device().traits().isHost());
      expectSameSolve(ahead, stepwise);
    }
  }
}

TEST(Solvers, GiveTheSameBitsOverSeveralFullBlocks) {
  for (SolveCase solveCase : plainCases()) {
    for (const Groups groups : {Groups::one, Groups::several}) {
      solveCase.groups = groups;
      solveCase.restart = MAX_RUN_AHEAD + 3;
      solveCase.maxIterations = MAX_RUN_AHEAD + 7;
      solveCase.mayRunAhead = false;
      SCOPED_TRACE(solveCase.name());
      const Solved stepwise = SolverRig(solveCase).solve();
      solveCase.mayRunAhead = true;
      expectSameSolve(SolverRig(solveCase).solve(), stepwise);
    }
  }
}

struct Cost {
  double launches, reads, globalSums;
  int groups;
};

// From two solves that differ in their number of iterations alone
Cost costOfAnIteration(SolveCase solveCase) {
  constexpr int few = 2, more = 6;
  solveCase.maxIterations = few;
  const Solved shorter = SolverRig(solveCase).solve();
  solveCase.maxIterations = more;
  const Solved longer = SolverRig(solveCase).solve();
  EXPECT_EQ(longer.outcome.iterations - shorter.outcome.iterations, more - few);
  const auto each = [&](long Solved::*count) {
    return static_cast<double>(longer.*count - shorter.*count) / (more - few);
  };
  return {each(&Solved::launches), each(&Solved::reads), each(&Solved::globalSums), longer.groups};
}

int allowedLaunches(const SolveCase& solveCase) { return solveCase.method == Krylov::cg ? 2 : 4; }

TEST(Solvers, KeepToTheirLaunchesAndOneReadAnIteration) {
  for (const SolveCase& solveCase : allCases()) {
    if (!isFused(solveCase)) continue;
    SCOPED_TRACE(solveCase.name());
    const Cost cost = costOfAnIteration(solveCase);
    EXPECT_GT(cost.launches, 0);
    EXPECT_LE(cost.launches, allowedLaunches(solveCase));
    EXPECT_EQ(cost.reads, device().traits().isHost() ? 0 : 1);
  }
}

TEST(Solvers, KeepToTheirGlobalSums) {
  for (SolveCase solveCase : allCases()) {
    solveCase.sumsGlobally = true;
    SCOPED_TRACE(solveCase.name());
    const Cost cost = costOfAnIteration(solveCase);
    EXPECT_GE(cost.globalSums, 1);
    EXPECT_LE(cost.globalSums, solveCase.method == Krylov::cg && isFused(solveCase) ? 1 : 2);
  }
}

TEST(Solvers, ReadNothingInsideABlockAndLaunchOneGroupOnce) {
  if (device().traits().isHost()) GTEST_SKIP() << "the host back end has no queue to run ahead in";
  for (SolveCase solveCase : plainCases()) {
    solveCase.mayRunAhead = true;
    SCOPED_TRACE(solveCase.name());
    const Cost queued = costOfAnIteration(solveCase);
    EXPECT_GT(queued.groups, 1);
    EXPECT_LE(queued.launches, allowedLaunches(solveCase));
    EXPECT_EQ(queued.reads, 0);

    solveCase.groups = Groups::one;
    solveCase.rows = TILE_ROWS;
    const Cost single = costOfAnIteration(solveCase);
    EXPECT_EQ(single.launches, 0);
    EXPECT_EQ(single.reads, 0);
  }
}

TEST(Solvers, RepeatTheirBitsAndAllocateNothing) {
  for (SolveCase solveCase : allCases()) {
    solveCase.maxIterations = 6;
    solveCase.restart = 4;
    solveCase.mayRunAhead = true;
    SCOPED_TRACE(solveCase.name());
    const SolverRig rig(solveCase);
    const auto solver = makeSolver(solveCase);
    const Solved first = rig.solve(*solver), second = rig.solve(*solver);
    expectSameSolve(second, first);
    EXPECT_GT(first.deviceAllocations, 0);
    EXPECT_GT(first.heapAllocations, 0);
    EXPECT_EQ(second.deviceAllocations, 0);
    // A driver may allocate for each command.
    if (device().traits().isHost()) {
      EXPECT_EQ(second.heapAllocations, 0);
    }
  }
}

// Either would leave numbers where the kernels rely on the zeros that pad a work vector.
TEST(Solvers, ForgetALargerSystemAndANan) {
  for (SolveCase solveCase : plainCases()) {
    solveCase.maxIterations = 5;
    solveCase.mayRunAhead = true;
    SCOPED_TRACE(solveCase.name());
    const auto solver = makeSolver(solveCase);
    SolverRig(solveCase).solve(*solver);

    solveCase.rows -= 5;
    const SolverRig rig(solveCase);
    const Solved fresh = rig.solve();
    expectSameSolve(rig.solve(*solver), fresh);

    SolverRig poisoned(solveCase);
    poisoned.b.back() = notANumber;
    EXPECT_EQ(poisoned.solve(*solver).outcome.ending, Ending::notFinite);
    expectSameSolve(rig.solve(*solver), fresh);
  }
}

}  // namespace
}  // namespace pipegpu::test
