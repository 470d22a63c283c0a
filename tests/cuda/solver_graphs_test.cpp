// How whole solves use graphs.
#include <gtest/gtest.h>

#include <array>
#include <cmath>

#include "cuda/mentions.hpp"
#include "cuda/standin/standin.hpp"
#include "support/environment.hpp"
#include "support/lattice.hpp"

namespace pipegpu::test {
namespace {

class SolverGraphs : public testing::Test {
 protected:
  void SetUp() override {
    if (sizeOf() > 1) GTEST_SKIP() << "only one rank runs ahead";
  }

  void setUpSolver(Mat matrix, const std::string& options) {
    const ScopedOptions scope("-pipegpu_backend cuda -ksp_pipegpu_mirror always " + options);
    check(KSPCreate(PETSC_COMM_WORLD, ksp.address()));
    check(KSPSetOperators(ksp, matrix, matrix));
    check(KSPSetFromOptions(ksp));
    check(KSPSetUp(ksp));
    b = makeVector(matrix, [](PetscInt i) { return std::sin(0.01 * i * i); });
  }

  void iterate(PetscInt wanted) {
    check(KSPSetTolerances(ksp, 0, 0, PETSC_DEFAULT, wanted));
    check(KSPSolve(ksp, b, copyOf(b)));
    PetscInt taken = 0;
    check(KSPGetIterationNumber(ksp, &taken));
    EXPECT_EQ(taken, wanted);
  }

  // A factor of it has so many levels, each too wide for one block.
  static OwnedMat wideLevels(PetscInt levels) {
    constexpr PetscInt width = 5000;
    return makeMatrix(levels * width, [](PetscInt i) {
      return std::vector<Entry>{
          {i - width - 1, -1}, {i - width, -1}, {i, 4}, {i + width, -1}, {i + width + 1, -1}};
    });
  }

  OwnedKsp ksp;
  OwnedVec b;
};

TEST_F(SolverGraphs, ASecondSolveOfAnyLengthBuildsNone) {
  const OwnedMat matrix = Lattice{{{70, 70, 1}}}.matrix();
  for (const char* options :
       {"-ksp_type pipecg-gpu -pc_type jacobi", "-ksp_type pipebcgs-gpu -pc_type jacobi",
        "-ksp_type pipegmres-gpu -pc_type ilu",
        "-ksp_type pipecg-gpu -pc_type gamg -pc_gamg_agg_nsmooths 0"}) {
    SCOPED_TRACE(options);
    ksp = {};
    setUpSolver(matrix, options);
    iterate(5);
    const standin::Calls builds("cuGraphInstantiateWithFlags"), replays("cuGraphLaunch");
    iterate(35);
    EXPECT_EQ(builds(), 0);
    EXPECT_GT(replays(), 0);
  }
}

TEST_F(SolverGraphs, AnIluApplicationIsOne) {
  const OwnedMat matrix = wideLevels(7);  // too few for a chain
  for (const char* runsAhead : {"0", "1"}) {
    SCOPED_TRACE(runsAhead);
    ksp = {};
    setUpSolver(
        matrix,
        std::string("-ksp_type pipegmres-gpu -pc_type ilu -ksp_pipegpu_run_ahead ") + runsAhead);
    const auto callsIn = [&](PetscInt iterations) {
      const standin::Calls replays("cuGraphLaunch"), direct("cuLaunchKernel");
      const PetscInt64 kernels = countDuring(PIPEGPU_COUNT_LAUNCHES, [&] { iterate(iterations); });
      return std::array<long, 3>{kernels, replays(), direct()};
    };
    iterate(1);
    const auto [kernels, replays, direct] = callsIn(1);
    const auto [moreKernels, moreReplays, moreDirect] = callsIn(2);
    EXPECT_GE(moreKernels - kernels, 18);
    EXPECT_EQ(moreReplays - replays, 1);
    EXPECT_LE(moreDirect - direct, *runsAhead == '1' ? 0 : 5);  // the solver's own
  }
}

TEST_F(SolverGraphs, ManyLevelsTakeNoMoreLaunches) {
  const auto launchesWith = [&](PetscInt levels) {
    ksp = {};
    setUpSolver(wideLevels(levels), "-ksp_type pipegmres-gpu -pc_type ilu");
    iterate(1);
    return countDuring(PIPEGPU_COUNT_LAUNCHES, [&] { iterate(1); });
  };
  EXPECT_EQ(launchesWith(12), launchesWith(8));
}

}  // namespace
}  // namespace pipegpu::test
