// Solves on `auto` that start on PETSc's product and preconditioner, and may take them over.
#include <cmath>

#include "ksp/fixture.hpp"
#include "support/lattice.hpp"

namespace pipegpu::test {
namespace {

PIPEGPU_SUITE(Postponed);

const std::string automatic = " -pipegpu_backend auto -mat_partitioning_type current ";

// Large enough for its copies to wait. The shift sets how long its solves are.
System shiftedPlate(double shift) {
  System plate = Plate{50, 50 * sizeOf()}.fixedSystem();
  check(MatShift(plate.matrix, shift));
  check(MatMult(plate.matrix, plate.x, plate.b));
  return plate;
}

// A solution that takes many iterations to any tolerance
double smooth(PetscInt i) { return std::cos(1e-3 * static_cast<double>(i)); }

PetscErrorCode compareIterate(KSP ksp, PetscInt /*iteration*/, PetscReal norm, void* worst) {
  Vec residual = nullptr;
  PetscReal trueNorm = 0;
  PetscCall(KSPBuildResidual(ksp, nullptr, nullptr, &residual));
  PetscCall(VecNorm(residual, NORM_2, &trueNorm));
  PetscCall(VecDestroy(&residual));
  double& difference = *static_cast<double*>(worst);
  difference = std::max<double>(difference, std::abs(trueNorm - norm) / (norm + 1));
  return static_cast<PetscErrorCode>(0);
}

TEST_P(Postponed, LongSolveTakesOverAndKeepsItsIterations) {
  // A smooth b has a far larger x, which shows any change of the operators in the true residual.
  // From 3.19 on, stock minres gives up once x is longer than 1 / sqrt(epsilon).
  const System plate = {
      Lattice{{{80, 80 * sizeOf(), 1}}, Lattice::Edges::fixed, 0.2, 1e-3}.matrix(), wave};
  const OwnedVec b = makeVector(plate.matrix, 1e-3), guess = makeVector(plate.matrix, 1e-3);
  const std::string overlap = method().needsSymmetry() ? " -pc_asm_type basic" : "";
  for (const std::string& side : sides()) {
    for (const std::string& pc : std::vector<std::string>{
             "none", "jacobi", "pbjacobi", "sor", "bjacobi -sub_pc_type icc", "asm" + overlap,
             "gamg -pc_gamg_agg_nsmooths 0 -mg_levels_ksp_max_it 1"}) {
      std::string options = automatic + side;
      options.append("-pc_type ").append(pc);
      const Rivals rivals(method(), plate.matrix, options);
      const Outcome ours = rivals.ours.solve(b, guess), stock = rivals.stock.solve(b, guess);
      // In single precision MINRES doubts its estimate here, and restarts where stock does not.
      const bool mayRestart = method().paper || (is(Family::Minres) && !doublePrecision);
      EXPECT_EQ((mayRestart ? shortfall : departure)(method(), ours, stock), "") << options;
      EXPECT_FALSE(contains(viewOf(rivals.ours), "too short")) << options;
    }
  }
}

TEST_P(Postponed, NullSpacesAndTransposesCarryOver) {
  const Plate plate = {70, 70 * sizeOf()};
  const System system(makeMatrix(plate.rows(), [&](PetscInt i) { return plate.freeRow(i); }),
                      smooth);
  check(MatSetOption(system.matrix, MAT_SYMMETRIC, PETSC_TRUE));
  MatNullSpace constants = nullptr;
  check(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_TRUE, 0, nullptr, &constants));
  check(MatSetNullSpace(system.matrix, constants));
  check(MatSetTransposeNullSpace(system.matrix, constants));
  check(MatNullSpaceDestroy(&constants));
  for (const Direction direction : {Direction::Forward, Direction::Transposed}) {
    const Rivals rivals(method(), system.matrix, automatic + "-pc_type sor");
    EXPECT_EQ(shortfall(method(), rivals.ours.solve(system.b, nullptr, direction),
                        rivals.stock.solve(system.b, nullptr, direction)),
              "");
    EXPECT_EQ(unlessMirrored(rivals.ours), "");
  }
}

TEST_P(Postponed, MonitorsSeeEachIterateAndResultsRepeat) {
  const System plate = {
      Lattice{{{120, 100 * sizeOf(), 1}}, Lattice::Edges::fixed, 0.2, 1e-3}.matrix(), wave};
  check(VecSet(plate.b, 0.01));
  const std::string options =
      automatic + sides().back() + "-pc_type bjacobi -sub_pc_type icc" +
      (method().stockHasPlainNorm() ? " -ksp_norm_type unpreconditioned" : "");
  const Solver watched = ours(plate.matrix, options);
  double worst = 0;
  if (method().stockHasPlainNorm()) check(KSPMonitorSet(watched, compareIterate, &worst, nullptr));
  EXPECT_TRUE(watched.solve(plate.b).converged());
  EXPECT_EQ(unlessMirrored(watched), method().isFlexible() ? leftToCallbacks : "");
  EXPECT_LT(worst, doublePrecision ? 1e-6 : 1e-2);
  EXPECT_EQ(ours(plate.matrix, options).solve(plate.b).history,
            ours(plate.matrix, options).solve(plate.b).history);
}

TEST_P(Postponed, ShortSolvesCopyNothingUntilTheyAddUp) {
  for (const std::string pc :
       {"-pc_type jacobi", "-pc_type pbjacobi", "-pc_type bjacobi -sub_pc_type icc"}) {
    const System plate = shiftedPlate(5);
    const Rivals rivals(method(), plate.matrix, automatic + pc);
    const PetscInt64 before = countOf(PIPEGPU_COUNT_CONVERSIONS);
    const auto solveShortly = [&] {
      rivals.configure(
          [](const Solver& solver) { check(KSPSetTolerances(solver, 1e-4, 0, 1e5, 100)); });
      EXPECT_EQ(shortfall(method(), rivals.ours.solve(plate.b), rivals.stock.solve(plate.b)), "")
          << pc;
    };
    solveShortly();
    EXPECT_EQ(countOf(PIPEGPU_COUNT_CONVERSIONS), before) << pc;
    EXPECT_TRUE(contains(viewOf(rivals.ours), "too short to gain from a copy")) << pc;
    for (int solve = 0; solve < 30; ++solve) solveShortly();
    EXPECT_GT(countOf(PIPEGPU_COUNT_CONVERSIONS), before) << pc;
  }
}

TEST(Postponement, NamedBackEndCopiesAtOnce) {
  const System plate = shiftedPlate(5);
  const Solver solver(plate.matrix, cg.options() + "-pc_type jacobi -ksp_max_it 2");
  EXPECT_EQ(countDuring(PIPEGPU_COUNT_CONVERSIONS, [&] { solver.solve(plate.b); }), 1);
}

}  // namespace
}  // namespace pipegpu::test
