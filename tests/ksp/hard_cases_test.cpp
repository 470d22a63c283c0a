// Small inputs that have broken other Krylov solvers, and failures that a solver must survive.
#include <algorithm>
#include <cmath>
#include <limits>

#include "ksp/fixture.hpp"

namespace pipegpu::test {
namespace {

constexpr double notANumber = std::numeric_limits<double>::quiet_NaN();
constexpr double infinity = std::numeric_limits<double>::infinity();

double firstUnitVector(PetscInt i) { return i == 0 ? 1 : 0; }

bool allFinite(const std::vector<PetscReal>& values) {
  return std::all_of(values.begin(), values.end(), [](double v) { return std::isfinite(v); });
}

void expectSolved(const Outcome& outcome, Vec x, double tolerance) {
  EXPECT_GT(outcome.reason, 0);
  EXPECT_LE(relativeDistance(outcome.x, x), tolerance);
  EXPECT_TRUE(allFinite(outcome.history));
}

void expectSolvedIn(PetscInt steps, const Solver& solver, const System& system) {
  const Outcome outcome = solver.solve(system.b);
  expectSolved(outcome, system.x, roundingTolerance);
  EXPECT_EQ(outcome.iterations, steps);
}

PIPEGPU_SUITE(HardCases);

TEST_P(HardCases, ZeroRightHandSide) {
  const OwnedMat matrix = makeTridiagonal(100);
  const OwnedVec zero = makeVector(matrix);
  for (const char* options : {"", "-ksp_atol 0", "-ksp_atol 0 -pc_type jacobi"}) {
    SCOPED_TRACE(options);
    const Outcome outcome = ours(matrix, options).solve(zero);
    expectSolved(outcome, zero, 0);
    EXPECT_EQ(outcome.iterations, 0);
  }
}

TEST_P(HardCases, GuessThatIsTheSolution) {
  const System system = tridiagonalSystem();
  for (const std::string& side : sides()) {
    SCOPED_TRACE(side);
    const Outcome outcome = ours(system.matrix, side).solve(system.b, system.x);
    expectSolved(outcome, system.x, 0);
    EXPECT_EQ(outcome.iterations, 0);
    const Solver unchecked = ours(system.matrix, side + "-ksp_convergence_test skip -ksp_max_it 5");
    expectSolved(unchecked.solve(system.b, system.x), system.x, 0);
  }
}

TEST_P(HardCases, GuessThatIsAMultipleOfTheSolution) {
  const System system = tridiagonalSystem();
  const OwnedVec guess = makeVector(system.matrix, 0.3);
  expectSolved(ours(system.matrix, longRestart).solve(system.b, guess), system.x,
               tridiagonalErrorBound());
}

TEST_P(HardCases, ConvergenceInTheFirstHalfStep) {
  const System doubled(makeDiagonal(64, [](PetscInt) { return 2; }), [](PetscInt) { return 0.5; });
  expectSolvedIn(1, ours(doubled.matrix), doubled);
  const System powers(makeDiagonal(4, [](PetscInt i) { return 1 << i; }),
                      [](PetscInt i) { return 1.0 / (1 << i); });
  for (const std::string& side : sides()) {
    SCOPED_TRACE(side);
    expectSolvedIn(1, ours(powers.matrix, side + "-pc_type jacobi"), powers);
  }
}

TEST_P(HardCases, KrylovSpaceOfDimensionOne) {
  const System identity(makeDiagonal(64, one), firstUnitVector);
  expectSolvedIn(1, ours(identity.matrix), identity);
  const System scalar(makeDiagonal(1, [](PetscInt) { return 2; }), [](PetscInt) { return 0.5; });
  expectSolvedIn(1, ours(scalar.matrix), scalar);
}

TEST_P(HardCases, KrylovSpaceOfDimensionThree) {
  const System system(makeDiagonal(99, [](PetscInt i) { return 1 << (i % 3); }),
                      [](PetscInt i) { return 1.0 / (1 << (i % 3)); });
  expectSolvedIn(3, ours(system.matrix), system);
}

TEST_P(HardCases, KrylovSpaceExhaustedWithTheTestSkipped) {
  const System system(makeDiagonal(64, one), firstUnitVector);
  for (const std::string norm : {"", "-ksp_norm_type none"}) {
    SCOPED_TRACE(norm);
    const Solver solver = ours(system.matrix, "-ksp_convergence_test skip -ksp_max_it 5 " + norm);
    expectSolved(solver.solve(system.b), system.x, roundingTolerance);
  }
}

TEST_P(HardCases, SingularSystemWithNoSolution) {
  const OwnedMat matrix = makeDiagonal(2, firstUnitVector);
  const Outcome outcome = ours(matrix).solve(makeVector(matrix, 1));
  EXPECT_LT(outcome.reason, 0);
  EXPECT_TRUE(std::isfinite(norm(outcome.x)));
}

TEST_P(HardCases, SkewSymmetricMatrix) {
  const auto row = [](PetscInt i) { return std::vector<Entry>{{1 - i, i == 0 ? 1.0 : -1.0}}; };
  const System system(makeMatrix(2, row), [](PetscInt i) { return i; });
  const Outcome outcome = ours(system.matrix).solve(system.b);
  if (is(Family::Gmres)) {
    expectSolved(outcome, system.x, roundingTolerance);
    EXPECT_EQ(outcome.iterations, 2);
  } else {
    EXPECT_TRUE(outcome.reason < 0 || outcome.trueResidual <= solveTolerance) << outcome.reason;
  }
}

// b is a left eigenvector, so every later residual is orthogonal to it and stock BiCGStab stops.
TEST(BiCgStabBreakdown, IsOvercomeByARestart) {
  const auto row = [](PetscInt i) { return std::vector<Entry>{{i - 1, -1}, {i, 2.0 + i}}; };
  const OwnedMat matrix = makeMatrix(8, row);
  const OwnedVec b = makeVector(matrix, [](PetscInt i) { return i == 0; });
  EXPECT_FALSE(Solver(matrix, bcgs.stockOptions()).solve(b).converged());
  for (const char* pc : {" -pc_type none", " -pc_type jacobi -ksp_pc_side right"}) {
    const Outcome outcome = Solver(matrix, bcgs.options() + pc).solve(b);
    EXPECT_TRUE(outcome.converged()) << pc << ": " << outcome.reason;
    EXPECT_LE(outcome.trueResidual, 2 * solveTolerance);
    EXPECT_EQ(outcome.history.size(), outcome.iterations + 1);
  }
}

TEST_P(HardCases, IndefiniteMatrix) {
  const OwnedMat matrix = makeDiagonal(2, [](PetscInt i) { return i == 0 ? 1 : -1; });
  const OwnedVec b = makeVector(matrix, 1);
  const Outcome outcome = ours(matrix).solve(b);
  EXPECT_EQ(outcome.converged(), outcome.trueResidual <= solveTolerance);
  if (is(Family::Cg)) {
    EXPECT_EQ(outcome.reason, KSP_DIVERGED_INDEFINITE_MAT);
  } else {
    EXPECT_EQ(outcome.converged(), stock(matrix).solve(b).converged()) << outcome.reason;
  }
}

// One step gains far more than sqrt(epsilon) here, so a norm formed from sums of squares cancels.
TEST_P(HardCases, CancelledNormIsNotTakenForConvergence) {
  const double rtol = 10 * roundingTolerance;
  for (const double gain : {10 * std::sqrt(epsilon), 0.1 * std::sqrt(epsilon)}) {
    SCOPED_TRACE(gain);
    const System system(makeDiagonal(100, [=](PetscInt i) { return 1 + gain * wave(3 * i); }),
                        wave);
    const Outcome outcome = ours(system.matrix, option("-ksp_rtol", rtol)).solve(system.b);
    EXPECT_GT(outcome.reason, 0);
    EXPECT_LE(outcome.trueResidual, 1.1 * rtol);
  }
}

TEST_P(HardCases, OneSolverThroughChangesOfTheSystem) {
  for (const std::string options :
       {"", "-pc_type jacobi", "-pc_type jacobi -ksp_reuse_preconditioner"}) {
    SCOPED_TRACE(options);
    const System system = tridiagonalSystem();
    const Solver solver = ours(system.matrix, longRestart + options);
    const auto expectSolution = [&](double value) {
      expectSolved(solver.solve(system.b), makeVector(system.matrix, value),
                   tridiagonalErrorBound());
    };
    expectSolution(1);
    check(MatScale(system.matrix, 2));
    expectSolution(0.5);
    check(VecScale(system.b, 3));
    expectSolution(1.5);
    check(MatShift(system.matrix, 1));
    check(MatMult(system.matrix, system.x, system.b));
    expectSolution(1);

    const System smaller = tridiagonalSystem(37);
    check(KSPReset(solver));
    check(KSPSetOperators(solver, smaller.matrix, smaller.matrix));
    expectSolved(solver.solve(smaller.b), smaller.x, tridiagonalErrorBound(37));
  }
}

TEST_P(HardCases, RowCountsAroundBlockEdges) {
  for (const PetscInt rows : {127, 128, 129, 255, 256, 257}) {
    SCOPED_TRACE(rows);
    const System system = tridiagonalSystem(rows);
    expectSolved(ours(system.matrix, option("-ksp_gmres_restart", rows)).solve(system.b), system.x,
                 tridiagonalErrorBound(rows));
  }
}

TEST_P(HardCases, ArrowMatrix) {
  constexpr PetscInt rows = 5000;
  const auto row = [](PetscInt i) {
    if (i > 0) return std::vector<Entry>{{0, -1}, {i, 2}};
    std::vector<Entry> entries{{0, rows}};
    for (PetscInt j = 1; j < rows; ++j) entries.push_back({j, -1});
    return entries;
  };
  const System system(makeMatrix(rows, row), [](PetscInt i) { return i; });
  const Outcome outcome = ours(system.matrix).solve(system.b);
  // The eigenvalues are 1, 2 and 5001: three steps, and rounding may add two.
  expectSolved(outcome, system.x, (rows + 1) * solveTolerance);
  EXPECT_LE(outcome.trueResidual, 2 * solveTolerance);
  if (!is(Family::Bcgs) && !method().isPaperGmres()) {
    EXPECT_LE(outcome.iterations, 5);
  }
}

TEST_P(HardCases, EachMixOfOperatorAndVectorTypes) {
  std::vector<VecType> types{VECSTANDARD};
#if defined(PETSC_HAVE_CUDA)
  if (optionValue("-vec_type") == VECCUDA) types.push_back(VECCUDA);
#endif
  const System system = tridiagonalSystem();
  const OwnedMat shell = makeShell(system.matrix);
  const auto vectorOfType = [&](VecType type) {
    OwnedVec vector = makeVector(system.matrix);
    check(VecSetType(vector, type));
    return vector;
  };
  for (Mat matrix : std::initializer_list<Mat>{system.matrix, shell}) {
    for (const VecType bType : types) {
      for (const VecType xType : types) {
        const OwnedVec b = vectorOfType(bType);
        check(VecCopy(system.b, b));
        expectSolved(ours(matrix, longRestart).solve(b, vectorOfType(xType)), system.x,
                     tridiagonalErrorBound());
      }
    }
  }
}

PIPEGPU_SUITE(Ranks);

TEST_P(Ranks, SumsAreReducedOnce) {
  const System system = tridiagonalSystem();
  const Outcome outcome = ours(system.matrix, "-ksp_max_it 3").solve(system.b);
  ASSERT_EQ(outcome.history.size(), 4U);
  for (int k = 0; k < (is(Family::Cg) ? 4 : 1); ++k) {
    EXPECT_NEAR(outcome.history[k], std::sqrt(2.0) / (k + 1), roundingTolerance) << k;
  }
}

TEST_P(Ranks, SomeOwnNoRows) {
  const int last = sizeOf() - 1;
  const PetscInt onLast = rankOf() == last ? 100 : 0;
  const PetscInt onEnds = (rankOf() == 0 ? 50 : 0) + (rankOf() == last ? 50 : 0);
  const std::vector<std::pair<PetscInt, PetscInt>> splits{
      {3, PETSC_DECIDE}, {100, onLast}, {100, onEnds}};
  for (const auto& [rows, localRows] : splits) {
    const System system = tridiagonalSystem(rows, {PETSC_COMM_WORLD, localRows});
    for (const std::string pc : {"-pc_type none", "-pc_type jacobi", "-pc_type bjacobi"}) {
      SCOPED_TRACE(pc + ", " + std::to_string(localRows) + " of " + std::to_string(rows));
      const Outcome outcome = ours(system.matrix, longRestart + pc).solve(system.b);
      expectSolved(outcome, system.x, tridiagonalErrorBound(rows));
      EXPECT_TRUE(sameOnAllRanks(outcome.reason));
      EXPECT_TRUE(sameOnAllRanks(outcome.iterations));
    }
  }
}

// Each fault is in the last row, and so on one rank.
PIPEGPU_SUITE(Failure);

void setLastEntry(Vec vector, double value) {
  if (rankOf() == sizeOf() - 1) check(VecSetValue(vector, gridRows - 1, value, INSERT_VALUES));
  check(VecAssemblyBegin(vector));
  check(VecAssemblyEnd(vector));
}

TEST_P(Failure, NonFiniteRightHandSideOrGuessEndsTheSolveAtOnce) {
  const System system = gridSystem(method());
  for (const std::string& path : paths()) {
    SCOPED_TRACE(path);
    const Rivals rivals(method(), system.matrix, path);
    for (const double poison : {notANumber, infinity}) {
      const OwnedVec poisoned = copyOf(system.b);
      setLastEntry(poisoned, poison);
      for (const Outcome& outcome :
           {rivals.ours.solve(poisoned), rivals.ours.solve(system.b, poisoned)}) {
        EXPECT_EQ(outcome.reason, KSP_DIVERGED_NANORINF);
        EXPECT_EQ(outcome.iterations, 0);
      }
    }
    EXPECT_EQ(rivals.compare(system.b), "");
  }
}

TEST_P(Failure, NotANumberInTheMatrix) {
  const System system = gridSystem(method());
  const Rivals rivals(method(), system.matrix);
  const OwnedVec diagonal = makeVector(system.matrix);
  check(MatGetDiagonal(system.matrix, diagonal));
  const OwnedVec poisoned = copyOf(diagonal);
  setLastEntry(poisoned, notANumber);

  check(MatDiagonalSet(system.matrix, poisoned, INSERT_VALUES));
  const Outcome outcome = rivals.ours.solve(system.b);
  EXPECT_EQ(outcome.reason, KSP_DIVERGED_NANORINF);
  EXPECT_LE(outcome.iterations, 1);
  check(MatDiagonalSet(system.matrix, diagonal, INSERT_VALUES));
  EXPECT_EQ(rivals.compare(system.b), "");
}

TEST_P(Failure, PreconditionerThatCannotBeSetUp) {
  for (const std::string& side : sides()) {
    for (const char* pc : {"-pc_type bjacobi -sub_pc_type ilu -sub_pc_factor_shift_type none",
                           "-pc_type pbjacobi"}) {
      SCOPED_TRACE(side + pc);
      const System system = gridSystem(method());
      const OwnedMat singular = gridSystem(method()).matrix;
      const PetscInt lastRow = gridRows - 1;
      check(MatSetOption(singular, MAT_KEEP_NONZERO_PATTERN, PETSC_TRUE));
      check(MatZeroRows(singular, 1, &lastRow, 0, nullptr, nullptr));

      const Solver solver(system.matrix, method().options() + side + pc, singular);
      const Outcome outcome = solver.solve(system.b);
      EXPECT_EQ(outcome.reason, KSP_DIVERGED_PC_FAILED);
      EXPECT_EQ(outcome.iterations, 0);

      // PETSc keeps the failure on record until the program clears it.
      check(PCSetFailedReason(solver.pc(), PC_NOERROR));
      check(PCSetType(solver.pc(), PCJACOBI));
      check(KSPSetOperators(solver, system.matrix, system.matrix));
      const Outcome next = solver.solve(system.b);
      const Outcome expected = stock(system.matrix, side + "-pc_type jacobi").solve(system.b);
      EXPECT_EQ(disagreement(method(), next, expected), "");
    }
  }
}

PetscErrorCode copyUntilCountdownEnds(PC pc, Vec r, Vec z) {
  int* countdown = nullptr;
  check(PCShellGetContext(pc, &countdown));
  check(VecCopy(r, z));
  if (--*countdown == 0) setLastEntry(z, notANumber);
  return success;
}

TEST_P(Failure, NotANumberInTheMiddleOfASolve) {
  const System system = gridSystem(method());
  for (const std::string& side : sides()) {
    SCOPED_TRACE(side);
    const Solver solver = ours(system.matrix, side + "-pc_type shell");
    int countdown = 5;
    check(PCShellSetContext(solver.pc(), &countdown));
    check(PCShellSetApply(solver.pc(), copyUntilCountdownEnds));
    const Outcome outcome = solver.solve(system.b);
    EXPECT_EQ(outcome.reason, KSP_DIVERGED_NANORINF);
    EXPECT_LE(outcome.iterations, 5);
    EXPECT_TRUE(sameOnAllRanks(outcome.iterations));

    const Outcome next = solver.solve(system.b);
    EXPECT_EQ(disagreement(method(), next, stock(system.matrix, side).solve(system.b)), "");
  }
}

PIPEGPU_SUITE_FOR(CgFailure, cg, paperCg);

TEST_P(CgFailure, IndefiniteMatrixAndPreconditionerAreToldApart) {
  const System system = gridSystem(method());
  const OwnedMat indefinite = gridSystem(method()).matrix;
  check(MatShift(indefinite, -2));
  const OwnedMat signs = makeMatrix(gridRows,
                                    [](PetscInt i) {
                                      return std::vector<Entry>{{i, i % 3 == 0 ? -1.0 : 1.0}};
                                    },
                                    {PETSC_COMM_WORLD, PETSC_DECIDE, 2});
  const auto expectReason = [&](const Rivals& rivals, KSPConvergedReason reason) {
    const Outcome outcome = rivals.ours.solve(system.b);
    const Outcome expected = rivals.stock.solve(system.b);
    EXPECT_EQ(expected.reason, reason);
    EXPECT_EQ(outcome.reason, reason);
    EXPECT_NEAR(outcome.iterations, expected.iterations, 1);

    check(KSPSetOperators(rivals.ours, system.matrix, system.matrix));
    expectSolved(rivals.ours.solve(system.b), system.x, solutionTolerance);
  };
  expectReason({method(), indefinite}, KSP_DIVERGED_INDEFINITE_MAT);
  expectReason({method(), system.matrix, "-pc_type jacobi", signs}, KSP_DIVERGED_INDEFINITE_PC);
}

TEST_P(CgFailure, NegativeDefiniteMatrixIsNoFailure) {
  const System system = gridSystem(method());
  check(MatScale(system.matrix, -1));
  for (const char* pc : {"-pc_type none", "-pc_type jacobi"}) {
    EXPECT_EQ(Rivals(method(), system.matrix, pc).compare(system.b), "") << pc;
  }
}

}  // namespace
}  // namespace pipegpu::test
