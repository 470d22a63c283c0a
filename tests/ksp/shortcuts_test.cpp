// Systems on which a predicted beta, a recurrence or an estimated residual does not hold.
#include <cmath>
#include <random>

#include "ksp/fixture.hpp"

namespace pipegpu::test {
namespace {

class Draws {
 public:
  explicit Draws(unsigned seed) : engine_(seed) {}
  // In [-1, 1], and the same on every rank
  std::vector<double> next(PetscInt count) {
    std::vector<double> values(count);
    for (double& value : values) value = 2.0 * engine_() / std::mt19937::max() - 1;
    return values;
  }

 private:
  std::mt19937 engine_;
};

OwnedVec vectorOf(Mat matrix, const std::vector<double>& values) {
  return makeVector(matrix, [&](PetscInt i) { return values[i]; });
}

int rounds(int full) { return isQuickRun() ? 1 + full / 8 : full; }

PIPEGPU_SUITE_FOR(Shortcuts, cg, paperCg, bcgs, paperBcgs, gmres, paperGmres, fgmres, minres);

// Whether beta cancels to noise hangs on the last bit of the boundary value.
TEST_P(Shortcuts, PenaltyRows) {
  if (!doublePrecision) GTEST_SKIP() << "the squares of 1e30 overflow";
  for (const Plate plate : {Plate{9, 1}, Plate{6, 5}}) {
    const OwnedMat matrix = makeMatrix(plate.rows(), [&](PetscInt i) {
      std::vector<Entry> row = plate.freeRow(i, 1e-3);
      if (plate.isOnEdge(i)) row.push_back({i, 1e30});
      return row;
    });
    const Rivals rivals(method(), matrix, "-pc_type jacobi");
    for (int round = 0; round < rounds(40); ++round) {
      const double value = 3 + 0.37 * round;
      const OwnedVec b =
          makeVector(matrix, [&](PetscInt i) { return plate.isOnEdge(i) ? value * 1e30 : 1e-3; });
      const Outcome outcome = rivals.ours.solve(b), expected = rivals.stock.solve(b);
      EXPECT_TRUE(outcome.converged()) << value << ": " << outcome.reason;
      EXPECT_LE(outcome.trueResidual, solveTolerance) << value;
      // From PETSc 3.19 on, minres reports convergence here and leaves x at zero.
      if (is(Family::Minres) && expected.trueResidual > solveTolerance) continue;
      EXPECT_LE(relativeDistance(outcome.x, expected.x), solutionTolerance) << value;
      if (is(Family::Cg)) {
        EXPECT_LE(outcome.iterations, expected.iterations + 1) << value;
      }
    }
  }
}

TEST_P(Shortcuts, SingularSystemWithASmallPartThatHasNoSolution) {
  if (!doublePrecision) GTEST_SKIP() << "that part would be under the tolerance";
  const Plate plate{4, 4};
  const OwnedMat matrix = makeMatrix(plate.rows(), [&](PetscInt i) { return plate.freeRow(i); });
  for (const std::string pc : {"sor", "jacobi"}) {
    const Rivals rivals(method(), matrix, "-ksp_max_it 100 -pc_type " + pc);
    Draws draws(1);
    int fooled = 0, stockFooled = 0;
    for (int round = 0; round < rounds(48); ++round) {
      const OwnedVec b = vectorOf(matrix, draws.next(plate.rows()));
      PetscScalar sum = 0;
      check(VecSum(b, &sum));
      check(VecShift(b, (round % 2 == 0 ? 1e-6 : 1e-5) - sum / plate.rows()));
      fooled += rivals.ours.solve(b).converged();
      stockFooled += rivals.stock.solve(b).converged();
    }
    EXPECT_LE(fooled, stockFooled) << pc;
  }
}

TEST_P(Shortcuts, FiniteDifferenceOperatorAndATinyRightHandSide) {
  if (!doublePrecision || !is(Family::Gmres)) GTEST_SKIP() << "only GMRES normalises its vectors";
  if (method().paper) GTEST_SKIP() << "it must multiply the tiny x, to check its estimate";
  const System system = gridSystem(method());
  const OwnedMat shell = makeShell(system.matrix, multiplyByDifferences);
  check(VecScale(system.b, 1e-8 / norm(system.b)));
  for (const char* options : {"", "-pc_type jacobi", "-pc_type jacobi -ksp_pc_side right"}) {
    const Solver solver(shell, method().options() + "-ksp_rtol 1e-5 " + options, system.matrix);
    const Outcome outcome = solver.solve(system.b);
    EXPECT_TRUE(outcome.converged()) << options << ": " << outcome.reason;
    EXPECT_LE(relativeResidual(system.matrix, system.b, outcome.x), 1e-4) << options;
  }
}

// No x has a residual below epsilon |A| |x|, which is 2e-5 of b here. Without refinement, whether
// the estimate gets to the tolerance at all is chance, for stock too.
TEST(Estimate, BelowWhatUnitRowsBesideStiffOnesAllow) {
  if (!doublePrecision) GTEST_SKIP() << "the matrix is singular to this precision";
  const Plate plate{4, 4};
  const OwnedMat matrix = makeMatrix(plate.rows(), [&](PetscInt i) {
    return plate.isOnEdge(i) ? std::vector<Entry>{{i, 1}} : plate.freeRow(i, 2e11);
  });
  const std::string options = gmres.options() + "-pc_type jacobi -ksp_pc_side right ";
  const Solver plain(matrix, options + "-ksp_rtol 3e-5");
  const Solver refined(matrix, options + refineAlways);
  const Solver exact(matrix, "-pc_type redundant -ksp_type preonly");
  Draws draws(2);
  for (int round = 0; round < rounds(20); ++round) {
    const std::vector<double> values = draws.next(plate.rows());
    const OwnedVec b =
        makeVector(matrix, [&](PetscInt i) { return plate.isOnEdge(i) ? 1e-3 * values[i] : 0; });
    for (const Outcome& outcome : {plain.solve(b), refined.solve(b)}) {
      EXPECT_TRUE(outcome.converged()) << round << ": " << outcome.reason;
      EXPECT_LE(relativeDistance(outcome.x, exact.solve(b).x), outcome.rtol) << round;
    }
  }
}

// The fused sums have higher powers of the matrix than the stock solver's.
TEST_P(Shortcuts, MatrixOrRightHandSideNearTheEndsOfTheRange) {
  const double far = std::pow(std::numeric_limits<PetscReal>::max(), doublePrecision ? 0.4 : 0.3);
  for (const double scale : {far, 1 / far}) {
    for (const bool scalesMatrix : {true, false}) {
      SCOPED_TRACE(option(scalesMatrix ? "A" : "b", scale));
      const System system = gridSystem(method());
      check(scalesMatrix ? MatScale(system.matrix, scale) : VecScale(system.b, scale));
      const Outcome outcome = ours(system.matrix, "-ksp_atol 0").solve(system.b);
      EXPECT_TRUE(outcome.converged()) << outcome.reason;
      EXPECT_LE(outcome.trueResidual, 2 * solveTolerance);
    }
  }
}

}  // namespace
}  // namespace pipegpu::test
