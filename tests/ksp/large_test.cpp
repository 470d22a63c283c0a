// What large systems do to save bytes: cycles in half precision, and products in PETSc's arrays.
#include <cmath>

#include "ksp/elliptic.hpp"
#include "ksp/fixture.hpp"
#include "support/lattice.hpp"

namespace pipegpu::test {
namespace {

constexpr const char* inHalves = "in half precision";
constexpr const char* onFloats = "on floats";
constexpr const char* inPlace = "PETSc's own arrays";

class DefaultLarge : public testing::Test {
 protected:
  void SetUp() override {
    if (!doublePrecision) GTEST_SKIP() << "single precision has no narrower cycle";
  }

  // With about so many entries on each rank
  static Lattice plate(double entries) {
    const auto side = static_cast<PetscInt>(std::sqrt(entries * sizeOf() / 5));
    return {{{side, side, 1}}, Lattice::Edges::fixed, 0.3};
  }
  static Solver multigrid(Mat matrix, const Method& method = cg, const std::string& more = "") {
    return {matrix, method.options() + "-pc_type pipeamg-gpu -ksp_rtol 1e-10 -ksp_atol 0 " + more};
  }
  static PetscInt stepsOf(const Solver& solver, Mat matrix, double size = 1) {
    const Outcome outcome = solver.solve(
        product(matrix, makeVector(matrix, [&](PetscInt i) { return size * (1 + wave(i)); })));
    EXPECT_TRUE(outcome.converged());
    EXPECT_LE(outcome.trueResidual, 1e-8);
    return outcome.iterations;
  }
};

TEST_F(DefaultLarge, OnlyCgTakesFloatVectors) {
  const OwnedMat matrix = plate(2.2e5).matrix();
  for (const Method& method : {cg, gmres, minres, bcgs}) {
    const Solver solver = multigrid(matrix, method);
    EXPECT_LE(stepsOf(solver, matrix), 15) << method;
    const std::string view = viewOf(solver);
    EXPECT_TRUE(contains(view, inHalves)) << view;
    EXPECT_EQ(contains(view, onFloats), method.family == Family::Cg) << view;
  }
}

TEST_F(DefaultLarge, HalvesLeaveTheCycleSymmetric) {
  for (const OwnedMat& matrix : {plate(2.2e5).matrix(), elasticSystem(16 + 4 * sizeOf()).matrix}) {
    const Solver solver = multigrid(matrix);
    EXPECT_LE(stepsOf(solver, matrix), 25);
    EXPECT_TRUE(contains(viewOf(solver), inHalves));
    const OwnedVec u = makeVector(matrix, wave), v = makeVector(matrix, 1), mu = copyOf(u),
                   mv = copyOf(u);
    check(PCApply(solver.pc(), u, mu));
    check(PCApply(solver.pc(), v, mv));
    const auto dot = [](Vec a, Vec b) {
      PetscScalar value = 0;
      return check(VecDot(a, b, &value)), value;
    };
    EXPECT_NEAR(dot(v, mu), dot(mv, u), 1e-7 * std::sqrt(dot(u, mu) * dot(v, mv)));
  }
}

TEST_F(DefaultLarge, SizesBeyondFloatsChangeNoCount) {
  const OwnedMat matrix = plate(2.2e5).matrix();
  const Solver solver = multigrid(matrix);
  const PetscInt steps = stepsOf(solver, matrix);
  for (const double size : {1e-100, 1e100}) EXPECT_EQ(stepsOf(solver, matrix, size), steps) << size;
  for (const double scale : {1e-13, 1e26, 1e40, 1e-90}) {
    check(MatScale(matrix, scale));
    EXPECT_NEAR(stepsOf(solver, matrix), steps, 1) << scale;
    EXPECT_EQ(contains(viewOf(solver), onFloats), scale == 1e-13 || scale == 1e26) << scale;
  }
}

TEST_F(DefaultLarge, RankWithoutResidualTakesTheOthersUnit) {
  const OwnedMat matrix = plate(2.2e5).matrix();
  const Outcome outcome =
      multigrid(matrix).solve(makeVector(matrix, [](PetscInt i) { return i == 777 ? 1e-60 : 0; }));
  EXPECT_LE(outcome.iterations, 15);
  EXPECT_LE(outcome.trueResidual, 1e-8);
}

// A shift leaves the finest level as it was, to the digits of a half.
TEST_F(DefaultLarge, IllConditionedValuesEndTheHalves) {
  Lattice lattice = plate(2.2e5);
  lattice.edges = Lattice::Edges::free;
  lattice.shift = 1e-4;
  const OwnedMat matrix = lattice.matrix();
  const Solver solver = multigrid(matrix, cg, "-ksp_norm_type unpreconditioned");
  const PetscInt steps = stepsOf(solver, matrix);
  EXPECT_TRUE(contains(viewOf(solver), inHalves));
  check(MatShift(matrix, 1e-11 - lattice.shift));
  EXPECT_LE(stepsOf(solver, matrix), steps + 5);
  EXPECT_FALSE(contains(viewOf(solver), inHalves));
}

// Its coarse levels are small, so that the third is visited twice, and ill-conditioned.
TEST_F(DefaultLarge, LongStripTakesNoMoreStepsThanWithDoubleVectors) {
  const OwnedMat matrix =
      Lattice{{{2000, 60 * PetscInt{sizeOf()}, 1}}, Lattice::Edges::oneFixed}.matrix();
  const Solver solver = multigrid(matrix);
  EXPECT_LE(stepsOf(solver, matrix), stepsOf(multigrid(matrix, minres), matrix) + 1);
  EXPECT_TRUE(contains(viewOf(solver), onFloats));
}

TEST_F(DefaultLarge, BorrowedArraysAreFollowed) {
  const Lattice lattice = plate(1.05e6);
  const OwnedMat matrix = lattice.matrix();
  const Solver solver = multigrid(matrix, cg, "-ksp_reuse_preconditioner");
  stepsOf(solver, matrix);
  EXPECT_TRUE(contains(viewOf(solver), inPlace));
  check(MatShift(matrix, 1e-4));
  stepsOf(solver, matrix);
  // A new entry moves the arrays.
  for (const PetscInt row : {0, 5}) check(MatSetValue(matrix, row, 5 - row, -0.1, INSERT_VALUES));
  assemble(matrix);
  stepsOf(solver, matrix);
  EXPECT_TRUE(contains(viewOf(solver), inPlace));
}

TEST_F(DefaultLarge, CallbacksAndNamedLayoutsGetACopy) {
  const OwnedMat matrix = plate(1.05e6).matrix();
  const Solver named = multigrid(matrix, cg, "-pipegpu_layout sell"), watched = multigrid(matrix);
  const auto addEntry = [](KSP /*ksp*/, PetscInt step, PetscReal /*norm*/, void* context) {
    if (step == 2) check(MatSetValue(static_cast<Mat>(context), 0, 5, 0, INSERT_VALUES));
    if (step == 2) assemble(static_cast<Mat>(context));
    return PetscErrorCode{};
  };
  check(KSPMonitorSet(watched, addEntry, Mat{matrix}, nullptr));
  for (const Solver* solver : {&named, &watched}) {
    stepsOf(*solver, matrix);
    EXPECT_FALSE(contains(viewOf(*solver), inPlace));
  }
}

TEST_F(DefaultLarge, FactorsOfALargeMatrixTakeStocksSteps) {
  if (sizeOf() > 1) GTEST_SKIP() << "one rank shows it, in half the time";
  const OwnedMat matrix = plate(4.05e6).matrix();
  const OwnedVec b = makeVector(matrix, wave);
  const std::string options = "-pc_type icc -ksp_max_it 12 ";
  const Solver ours(matrix, cg.options() + options + "-ksp_pipegpu_mirror always");
  const Outcome found = ours.solve(b),
                expected = Solver(matrix, cg.stockOptions() + options).solve(b);
  EXPECT_LE(relativeDistance(found.x, expected.x), 1e-10);
  EXPECT_EQ(unlessMirrored(ours), "");
  EXPECT_TRUE(contains(viewOf(ours), inPlace));
}

}  // namespace
}  // namespace pipegpu::test
