// Runs where libcuda.so.1 cannot be loaded, and no OpenCL platform offers a GPU instead.
#include "cuda/mentions.hpp"
#include "cuda/small_solve.hpp"

namespace pipegpu::test {
namespace {

TEST(NoDriver, AutoMovesOn) {
  const SmallSolve solve("-pipegpu_threads 1", gpuRowsPerRank);
  do {
    ASSERT_TRUE(solve.solves());
  } while (mentions(solve.view(), "worth starting"));
  EXPECT_TRUE(mentions(solve.view(), "back end: host (auto: there is no usable GPU)"));
}

TEST(NoDriver, CudaByNameIsAnErrorThatNamesTheCause) {
  const std::string error = errorMessageOf([] { SmallSolve("-pipegpu_backend cuda").solves(); });
  EXPECT_TRUE(mentions(error, "Cannot use -pipegpu_backend cuda: no NVIDIA driver"));
  EXPECT_TRUE(mentions(error, "libcuda.so.1"));
}

}  // namespace
}  // namespace pipegpu::test
