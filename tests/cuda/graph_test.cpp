// Batches are replayed as graphs, which are cached and patched.
#include "cuda/fixture.hpp"
#include "device/cuda/launcher.hpp"

namespace pipegpu::test {
namespace {

constexpr int segment = cuda::segmentLaunches;

class Graphs : public DeviceTest {
 protected:
  standin::Calls instantiations{"cuGraphInstantiateWithFlags"};
  standin::Calls replays{"cuGraphLaunch"};
  standin::Calls patches{"cuGraphExecKernelNodeSetParams_v2"};
  standin::Calls directLaunches{"cuLaunchKernel"};
};

TEST_F(Graphs, ARepeatedBatchIsReplayedUnchanged) {
  Recurrence work(*device);
  for (int repeat = 0; repeat < 3; ++repeat) work.batch(2 * segment + 5, segment);
  EXPECT_EQ(work.result(), work.expected());
  EXPECT_EQ(instantiations(), 2);
  EXPECT_EQ(replays(), 3 * 2);
  EXPECT_EQ(patches(), 0);
  EXPECT_EQ(directLaunches(), 3 * 5);
}

TEST_F(Graphs, OnlyChangedNodesArePatchedAndEnqueuedReplaysKeepTheirArguments) {
  Recurrence work(*device);
  work.batch(segment);
  work.batch(segment, 4);
  EXPECT_EQ(patches(), 1);
  work.batch(segment, 7);
  EXPECT_EQ(patches(), 3);
  EXPECT_EQ(work.result(), work.expected());
  EXPECT_EQ(instantiations(), 1);
}

TEST_F(Graphs, BatchesOfEveryLengthShareThem) {
  Recurrence work(*device);
  for (int length = 0; length <= 3 * segment; ++length) {
    work.batch(length);
    ASSERT_EQ(work.result(), work.expected()) << length;
  }
  EXPECT_EQ(instantiations(), 3);
  EXPECT_EQ(patches(), 0);
}

TEST_F(Graphs, FollowTheBuffersButNotAnotherGrid) {
  Recurrence(*device).batch(segment);
  Recurrence otherGrid(*device, 100);
  Recurrence sameGrid(*device, 499);
  sameGrid.batch(segment);
  EXPECT_EQ(instantiations(), 1);
  otherGrid.batch(segment);
  EXPECT_EQ(instantiations(), 2);
  EXPECT_EQ(sameGrid.result(), sameGrid.expected());
  EXPECT_EQ(otherGrid.result(), otherGrid.expected());
}

TEST_F(Graphs, TheCacheIsBoundedAndDropsTheLeastRecentlyUsed) {
  Recurrence recent(*device);
  Recurrence filler(*device, 10);
  recent.batch(segment);
  filler.batch((cuda::maxCachedGraphs - 1) * segment);
  const long whenFull = standin::liveObjects();
  recent.batch(segment);
  Recurrence(*device, 300).batch(5 * segment);
  EXPECT_EQ(standin::liveObjects(), whenFull);
  recent.batch(segment);
  EXPECT_EQ(instantiations(), cuda::maxCachedGraphs + 5);
  filler.batch(segment);
  EXPECT_EQ(instantiations(), cuda::maxCachedGraphs + 6);
  EXPECT_EQ(recent.result(), recent.expected());
  EXPECT_EQ(filler.result(), filler.expected());
}

TEST_F(Graphs, ABatchLeftOpenKeepsItsPlaceInTheOrder) {
  Recurrence work(*device);
  device->beginBatch();
  work.step(1);
  EXPECT_EQ(work.result(), work.expected());
  device->beginBatch();
  Recurrence(*device).step(1);
  work.batch(segment);
  EXPECT_EQ(work.result(), work.expected());
}

}  // namespace
}  // namespace pipegpu::test
