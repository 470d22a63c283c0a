// The stand-in does catch the mistakes that the other tests count on it to catch.
#include "cuda/fixture.hpp"
#include "cuda/standin/block.hpp"

namespace pipegpu::test {
namespace {

// A device does not survive fork(), so each death runs the program anew.
struct StandInDeathTest : DeviceTest {
  static void SetUpTestSuite() { GTEST_FLAG_SET(death_test_style, "threadsafe"); }
};

template <void (*body)(unsigned thread)>
void runTwoWarps(bool backwards = false) {
  standin::runBlock(
      2 * standin::warpLanes, backwards, [](const void*) { body(standin::runningThread->index); },
      nullptr);
}

void oneWarpSkipsABarrier(unsigned thread) {
  if (thread < standin::warpLanes) standin::barrier(1);
}
void warpsTakeDifferentBarriers(unsigned thread) {
  standin::barrier(thread < standin::warpLanes ? 1 : 2);
}
void oneLaneSkipsAShuffle(unsigned thread) {
  if (thread != 5) standin::shuffleDown(0, 1);
}

double seen[2 * standin::warpLanes];
void shuffleIndices(unsigned thread) { seen[thread] = standin::shuffleDown(thread, 4); }

TEST(StandIn, ShufflesStayInsideAWarp) {
  for (const bool backwards : {false, true}) {
    runTwoWarps<shuffleIndices>(backwards);
    for (int thread = 0; thread < 2 * standin::warpLanes; ++thread) {
      EXPECT_EQ(seen[thread], thread % standin::warpLanes < 28 ? thread + 4 : thread);
    }
  }
}

TEST_F(StandInDeathTest, Divergence) {
  EXPECT_DEATH(runTwoWarps<oneWarpSkipsABarrier>(), "a block diverged");
  EXPECT_DEATH(runTwoWarps<warpsTakeDifferentBarriers>(), "a block diverged");
  EXPECT_DEATH(runTwoWarps<oneLaneSkipsAShuffle>(), "a warp diverged");
}

TEST_F(StandInDeathTest, MemoryOfTheOtherSideOrPastTheEnd) {
  const Buffer buffer = device->allocate(10 * sizeof(Real));
  Real onHost[10] = {};
  const auto copyInKernel = [&](Memory from, int rows) {
    device->launch(Kernel::addMultiple, 1, planGrid(device->traits(), rows, 0), from, Real{0}, from,
                   Offset{0}, buffer.memory(), Offset{0});
    device->synchronise();
  };
  copyInKernel(buffer.memory(), 10);
  EXPECT_DEATH(copyInKernel(buffer.memory(), 11), "");
  EXPECT_DEATH(copyInKernel({onHost}, 10), "");
  EXPECT_DEATH(*static_cast<volatile Real*>(buffer.memory().handle) = 1, "");
}

TEST_F(StandInDeathTest, ACallWithoutAContextAndALeak) {
  CUdeviceptr address = 0;
  EXPECT_DEATH(cuMemAlloc(&address, 8), "no context is current");
  const auto leak = [&] {
    CUcontext context = nullptr;
    cuDevicePrimaryCtxRetain(&context, 0);
    cuCtxPushCurrent(context);
    cuMemAlloc(&address, 8);
    cuDevicePrimaryCtxRelease(0);
    device.reset();
  };
  EXPECT_DEATH(leak(), "leaked");
}

}  // namespace
}  // namespace pipegpu::test
