// Batches are replayed as graphs, which are cached and patched.
#include "cuda/fixture.hpp"
#include "device/cuda/launcher.hpp"

namespace pipegpu::test {
namespace {

constexpr int segment = cuda::leastGraphLaunches;

class Graphs : public DeviceTest {
 protected:
  standin::Calls builds{"cuGraphCreate"};
  standin::Calls replays{"cuGraphLaunch"};
  standin::Calls patches{"cuGraphExecKernelNodeSetParams_v2"};
  standin::Calls directLaunches{"cuLaunchKernel"};
};

TEST_F(Graphs, ARepeatedBatchIsReplayedUnchanged) {
  Recurrence work(*device);
  work.batch(2 * segment + 5, segment);
  const long atFirst = patches();
  for (int repeat = 0; repeat < 2; ++repeat) work.batch(2 * segment + 5, segment);
  EXPECT_EQ(work.result(), work.expected());
  EXPECT_EQ(builds(), 1);
  EXPECT_EQ(replays(), 3 * 2);
  EXPECT_EQ(patches(), atFirst);
  EXPECT_EQ(directLaunches(), 3 * 5);
}

TEST_F(Graphs, OnlyChangedNodesArePatchedAndEnqueuedReplaysKeepTheirArguments) {
  Recurrence work(*device);
  work.batch(segment, -1, segment);
  work.batch(segment, 4, segment);
  EXPECT_EQ(patches(), 1);
  work.batch(segment, 7, segment);
  EXPECT_EQ(patches(), 3);
  EXPECT_EQ(work.result(), work.expected());
  EXPECT_EQ(builds(), 1);
}

TEST_F(Graphs, TheFirstIterationBuildsAllThatAnyLengthNeeds) {
  for (const int period : {2, 5, 27}) {
    Recurrence work(*device);
    work.batch(period, -1, period);
    const standin::Calls instantiations("cuGraphInstantiateWithFlags");
    for (const int iterations : {0, 2, 7, 13, int{MAX_RUN_AHEAD}}) {
      work.batch(iterations * period, iterations, period);
      ASSERT_EQ(work.result(), work.expected()) << iterations << " of " << period;
    }
    EXPECT_EQ(instantiations(), 0) << period;
  }
}

TEST_F(Graphs, FollowTheBuffersAndTheGrid) {
  Recurrence(*device).batch(segment);
  for (const int rows : {100, 499, 900}) {
    Recurrence work(*device, rows);
    work.batch(segment);
    EXPECT_EQ(work.result(), work.expected());
  }
  EXPECT_EQ(builds(), 1);
}

TEST_F(Graphs, TheCacheIsBoundedAndDropsTheLeastRecentlyUsed) {
  Recurrence work(*device, 10);
  const auto use = [&](int graph) { work.batch(cuda::mostDirectLaunches + 1 + graph, -1, 0); };
  for (int graph = 0; graph < cuda::maxCachedGraphs; ++graph) use(graph);
  const long whenFull = standin::liveObjects();
  use(0);
  use(cuda::maxCachedGraphs);
  EXPECT_EQ(standin::liveObjects(), whenFull);
  use(0);
  EXPECT_EQ(builds(), cuda::maxCachedGraphs + 1);
  use(1);
  EXPECT_EQ(builds(), cuda::maxCachedGraphs + 2);
  EXPECT_EQ(work.result(), work.expected());
}

TEST_F(Graphs, ABatchInsideAnotherIsPartOfIt) {
  Recurrence work(*device);
  {
    Device::Batch outer(*device);
    work.batch(segment);
    work.batch(segment);
    outer.endIteration();
  }
  EXPECT_EQ(replays(), 1);
  EXPECT_EQ(directLaunches(), 0);
  EXPECT_EQ(work.result(), work.expected());
}

TEST_F(Graphs, OtherWorkInABatchKeepsItsPlaceInTheOrder) {
  Recurrence work(*device);
  const Device::Batch open(*device);
  work.step(1);
  EXPECT_EQ(work.result(), work.expected());
  Recurrence(*device).step(1);
  work.batch(segment);
  EXPECT_EQ(work.result(), work.expected());
}

}  // namespace
}  // namespace pipegpu::test
