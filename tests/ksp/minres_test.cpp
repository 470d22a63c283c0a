// MINRES on the systems that CG cannot solve.
#include <algorithm>
#include <cmath>

#include "ksp/fixture.hpp"

namespace pipegpu::test {
namespace {

// Each fourth unknown is the multiplier of a constraint on its two neighbours.
System saddlePointSystem() {
  const auto row = [](PetscInt i) -> std::vector<Entry> {
    if (i % 4 == 2) return {{i - 1, 2}, {i, 0}, {i + 1, -1}};
    if (i % 4 == 0) return {{i - 1, -1}, {i, 3 + wave(i)}, {i + 1, -1}};
    return {{i - 1, -1}, {i, 3 + wave(i)}, {i + 1, i % 4 == 1 ? 2.0 : -1.0}};
  };
  return {makeMatrix(gridRows, row), wave};
}

TEST(Minres, SaddlePoint) {
  const System system = saddlePointSystem();
  const OwnedMat definite = makeTridiagonal(gridRows);
  check(MatShift(definite, 2));
  const OwnedVec guess = makeVector(system.matrix, 1);
  for (const char* pc : {"-pc_type none", "-pc_type jacobi", "-pc_type bjacobi"}) {
    const Rivals rivals(minres, system.matrix, pc, definite);
    EXPECT_EQ(rivals.compare(system.b), "") << pc;
    EXPECT_EQ(rivals.compare(system.b, guess), "") << pc;
  }
}

TEST(Minres, PlainNormIsThatOfTheTrueResidual) {
  const System system = saddlePointSystem();
  const std::string options = minres.options() + "-pc_type jacobi -ksp_norm_type unpreconditioned";
  for (const PetscInt limit : {1, 2, 7, 1000}) {
    const Outcome outcome =
        Solver(system.matrix, options + option("-ksp_max_it", limit)).solve(system.b);
    EXPECT_EQ(outcome.converged(), limit == 1000);
    EXPECT_NEAR(outcome.reportedNorm / norm(system.b), outcome.trueResidual, roundingTolerance);
  }
}

// PETSc 3.18 looks at the first residual alone.
TEST(Minres, IndefinitePreconditionerEndsTheSolveWhereItEndsStocks) {
  const System system = tridiagonalSystem();
  for (const PetscInt negative : {0, 1}) {
    const OwnedMat signs =
        makeDiagonal(100, [=](PetscInt i) { return i % 3 == negative ? -0.1 : 1; });
    const Rivals rivals(minres, system.matrix, "-pc_type jacobi", signs);
    const Outcome outcome = rivals.ours.solve(system.b), expected = rivals.stock.solve(system.b);
    if (negative == 0 || minres.stockHasPlainNorm()) {
      EXPECT_EQ(outcome.reason, expected.reason);
    }
    EXPECT_NE(outcome.reason, KSP_DIVERGED_NANORINF);
    EXPECT_TRUE(!outcome.converged() || outcome.trueResidual <= 10 * solveTolerance);
  }
}

TEST(Minres, IllConditionedSystemEndsWithATrueResidualAsSmallAsClaimed) {
  const double smallest = 10 * std::sqrt(epsilon);
  const Plate rod{20, 1};
  const OwnedMat matrix = makeMatrix(rod.rows(), [&](PetscInt i) { return rod.freeRow(i); });
  check(MatShift(matrix, smallest));
  const OwnedVec b = makeVector(matrix, wave);
  const double rtol = 10 * epsilon / smallest;
  const Outcome outcome = Solver(matrix, minres.options() + option("-ksp_rtol", rtol)).solve(b);
  EXPECT_TRUE(outcome.converged()) << outcome.reason;
  EXPECT_LE(outcome.trueResidual, 2 * rtol);
}

// b has a part in three eigenvectors, so three steps find those eigenvalues.
TEST(Minres, EstimatesTheSpectrum) {
  const std::vector<PetscReal> expected = {-4, 1, 2};
  const System system(makeDiagonal(99, [&](PetscInt i) { return expected[i % 3]; }), one);
  const Solver solver(system.matrix, minres.options());
  check(KSPSetComputeEigenvalues(solver, PETSC_TRUE));
  ASSERT_EQ(solver.solve(system.b).iterations, 3);
  std::vector<PetscReal> real(3), imaginary(3);
  PetscInt count = 0;
  PetscReal largest = 0, smallest = 0;
  check(KSPComputeEigenvalues(solver, 3, real.data(), imaginary.data(), &count));
  check(KSPComputeExtremeSingularValues(solver, &largest, &smallest));
  ASSERT_EQ(count, 3);
  for (PetscInt i = 0; i < count; ++i) EXPECT_NEAR(real[i], expected[i], historyTolerance);
  EXPECT_NEAR(largest, 4, historyTolerance);
  EXPECT_NEAR(smallest, 1, historyTolerance);
}

}  // namespace
}  // namespace pipegpu::test
