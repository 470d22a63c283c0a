// Switches that a program puts among the options after the plugin was loaded.
#include "ksp/fixture.hpp"

namespace pipegpu::test {
namespace {

class LateOptions : public testing::Test {
 protected:
  LateOptions() { check(KSPCreate(PETSC_COMM_WORLD, ksp_.address())); }
  ~LateOptions() override { static_cast<void>(PipeGPUSetReplace(PETSC_FALSE)); }

  // As FEniCSx does, it takes the options away before the solve.
  void readOptions(const std::string& options) const {
    const ScopedOptions scope(options);
    check(KSPSetFromOptions(ksp_));
  }

  bool solvesInKernels() const {
    const OwnedVec x = copyOf(system_.b);
    check(KSPSetOperators(ksp_, system_.matrix, system_.matrix));
    check(KSPSetTolerances(ksp_, solveTolerance, 0, PETSC_DEFAULT, 1000));
    const PetscInt64 launches =
        countDuring(PIPEGPU_COUNT_LAUNCHES, [&] { check(KSPSolve(ksp_, system_.b, x)); });
    EXPECT_LE(relativeDistance(x, system_.x), solutionTolerance);
    return launches > 0;
  }

  const System system_ = gridSystem(cg);
  OwnedKsp ksp_;
};

TEST_F(LateOptions, WithoutAPrefixHoldWhileTheyAreSet) {
  {
    const ScopedOptions scope("-pipegpu_replace");
    EXPECT_TRUE(solvesInKernels());
  }
  EXPECT_EQ(
      countDuring(PIPEGPU_COUNT_LAUNCHES, [&] { Solver(system_.matrix, "").solve(system_.b); }), 0);
}

TEST_F(LateOptions, WithAPrefixReachThatSolverAlone) {
  check(KSPSetOptionsPrefix(ksp_, "own_"));
  readOptions("-own_ksp_type cg -own_pc_type jacobi -own_pipegpu_replace_pc");
  EXPECT_TRUE(solvesInKernels());
  EXPECT_TRUE(contains(viewedText([&](PetscViewer to) { check(KSPView(ksp_, to)); }),
                       "preconditioner is kept"));
  EXPECT_EQ(
      countDuring(PIPEGPU_COUNT_LAUNCHES, [&] { Solver(system_.matrix, "").solve(system_.b); }), 0);
}

TEST_F(LateOptions, WakeASolverThatHasRunAndKeepItsSettings) {
  check(KSPSetType(ksp_, KSPGMRES));
  check(KSPGMRESSetRestart(ksp_, 17));
  check(KSPSetOptionsPrefix(ksp_, "own_"));
  readOptions("-own_pc_type jacobi");
  EXPECT_FALSE(solvesInKernels());
  readOptions("-own_pipegpu_replace");
  EXPECT_TRUE(solvesInKernels());
  EXPECT_TRUE(
      contains(viewedText([&](PetscViewer to) { check(KSPView(ksp_, to)); }), "restart=17"));
  readOptions("-own_pipegpu_replace 0");
  EXPECT_FALSE(solvesInKernels());
}

TEST_F(LateOptions, ReachTheSolversInside) {
  const ScopedOptions inner("-own_ksp_ksp_type cg -own_ksp_pc_type jacobi");
  check(KSPSetOptionsPrefix(ksp_, "own_"));
  readOptions("-own_ksp_type gcr -own_pc_type ksp -own_pipegpu_replace");
  EXPECT_TRUE(solvesInKernels());
}

TEST_F(LateOptions, ACallReachesAnOlderSolverOnlyByName) {
  check(KSPSetType(ksp_, KSPCG));
  const Replacing replacing;
  EXPECT_FALSE(solvesInKernels());
  check(KSPPipeGPUReplace(ksp_));
  EXPECT_TRUE(solvesInKernels());
}

}  // namespace
}  // namespace pipegpu::test
