// What the plugin does with CUDA devices in particular, on one or two ranks.
#include "cuda/mentions.hpp"
#include "cuda/small_solve.hpp"
#include "cuda/standin/standin.hpp"

namespace pipegpu::test {
namespace {

// One for each rank, one with a faulty driver, and one that only the test of a wide grid opens
constexpr int deviceCount = 4;

class Machine : public testing::Environment {
  void SetUp() override { standin::machine().devices = deviceCount; }
};
const testing::Environment* const machine = testing::AddGlobalTestEnvironment(new Machine);

TEST(Auto, TakesTheGpuWhereItShouldWinAndSaysWhy) {
  const auto choice = [](const std::string& options, PetscInt rowsPerRank) {
    const SmallSolve solve("-pipegpu_threads 1 " + options, rowsPerRank);
    EXPECT_TRUE(solve.solves() && solve.solves());
    return solve.view();
  };
  EXPECT_TRUE(
      mentions(choice("", gpuRowsPerRank), "back end: host (auto: the solves so far are too"));
  EXPECT_TRUE(SmallSolve("-pipegpu_backend cuda", 100).solves());
  EXPECT_TRUE(mentions(choice("", gpuRowsPerRank), "back end: cuda (auto: a GPU should win)"));
  EXPECT_TRUE(mentions(choice("", 100), "back end: host (auto: the system is below the crossover"));
  EXPECT_TRUE(mentions(choice("-pc_type redundant", 100),
                       "back end: host (auto: the preconditioner runs on the host)"));
}

TEST(Drivers, OneThatComputesWronglyIsRefusedByName) {
  standin::machine().dropsKernels = true;
  const SmallSolve solve("-pipegpu_backend cuda -pipegpu_device 2");
  EXPECT_TRUE(mentions(errorMessageOf([&] { solve.solves(); }), "gave a wrong answer"));
  standin::machine().dropsKernels = false;
}

TEST(Ranks, SpreadOverTheDevices) {
  const SmallSolve solve("-pipegpu_backend cuda");
  ASSERT_TRUE(solve.solves());
  EXPECT_GT(standin::objectsOn(rankOf()), 0);
  EXPECT_TRUE(mentions(solve.view(), "Stand-in GPU 0"));
  EXPECT_EQ(standin::objectsOn(1 - rankOf()), 0);
}

class EachSolver : public testing::TestWithParam<const char*> {
 protected:
  std::string options() const {
    return std::string("-pipegpu_backend cuda -ksp_type ") + GetParam();
  }

  // Fails each such call of a first solve in turn, on the last rank alone.
  void expectErrorThenRecovery(const char* call, CUresult status, const char* message) const {
    // The time grows with the square of the iterations, and later ones repeat the same calls.
    const std::string brief = options() + " -ksp_rtol 0.1";
    const SmallSolve undisturbed(brief);
    ASSERT_TRUE(undisturbed.solves());
    const bool isVictim = rankOf() == sizeOf() - 1;
    for (long successes = 0;; ++successes) {
      SCOPED_TRACE(successes);
      const SmallSolve solve(brief);
      if (isVictim) standin::failOnce(call, status, successes);
      const std::string error = errorMessageOf([&] { solve.solves(); });
      int hasPassed = standin::cancelFailure();
      MPI_Bcast(&hasPassed, 1, MPI_INT, sizeOf() - 1, PETSC_COMM_WORLD);
      if (hasPassed) {
        EXPECT_GT(successes, 1);
        return;
      }
      EXPECT_TRUE(mentions(error, message));
      EXPECT_TRUE(solve.solves());
      EXPECT_TRUE(solve.solution() == undisturbed.solution());
    }
  }
};
INSTANTIATE_TEST_SUITE_P(Cuda, EachSolver,
                         testing::Values(KSPPIPECGGPU, KSPPIPEBCGSGPU, KSPPIPEGMRESGPU,
                                         KSPPIPEMINRESGPU));

TEST_P(EachSolver, OutOfMemoryOnOneRankIsAnErrorOnAllAndTheNextSolveIsRight) {
  expectErrorThenRecovery("cuMemAlloc_v2", CUDA_ERROR_OUT_OF_MEMORY, "out of memory");
}

TEST_P(EachSolver, AnyFailedCallOnOneRankIsAnErrorOnAllAndTheNextSolveIsRight) {
  expectErrorThenRecovery("", CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES, "LAUNCH_OUT_OF_RESOURCES");
}

TEST_P(EachSolver, ARepeatedSolveReplaysItsGraphsAndCreatesNothing) {
  if (sizeOf() > 1) GTEST_SKIP() << "only one rank runs ahead";
  const SmallSolve solve(options());
  ASSERT_TRUE(solve.solves());
  const long objects = standin::liveObjects();
  const standin::Calls replays("cuGraphLaunch");
  const standin::Calls creations[] = {standin::Calls("cuGraphCreate"),
                                      standin::Calls("cuMemAlloc_v2"),
                                      standin::Calls("cuMemAllocHost_v2")};
  ASSERT_TRUE(solve.solves());
  EXPECT_GT(replays(), 0);
  for (const standin::Calls& calls : creations) EXPECT_EQ(calls(), 0);
  EXPECT_EQ(standin::liveObjects(), objects);
}

// With more blocks than a warp has lanes, each lane totals several partial sums.
TEST_P(EachSolver, AWideGridGivesTheSameBitsWithAndWithoutGraphs) {
  standin::machine().multiprocessors = 20;
  const std::string wide = options() + " -pipegpu_device " + std::to_string(deviceCount - 1);
  const SmallSolve ahead(wide, 14400);
  const SmallSolve stepwise(wide + " -ksp_pipegpu_run_ahead 0", 14400);
  EXPECT_TRUE(ahead.solves());
  EXPECT_TRUE(stepwise.solves());
  standin::machine().multiprocessors = 1;
  EXPECT_TRUE(mentions(ahead.view(), "75 groups"));
  EXPECT_TRUE(ahead.solution() == stepwise.solution());
}

// Runs after PetscFinalize().
const struct LeakCheck {
  ~LeakCheck() {
    if (standin::liveObjects() == 0) return;
    std::fputs("Driver objects outlived PetscFinalize()\n", stderr);
    std::_Exit(EXIT_FAILURE);
  }
} leakCheck;

}  // namespace
}  // namespace pipegpu::test
