// Shares rows out among a device's groups, and adds up what the groups return.
#pragma once

#include <algorithm>

#include "device/device.hpp"

namespace pipegpu {

template <class Integer>
constexpr Integer ceilDivide(Integer value, Integer divisor) {
  return (value + divisor - 1) / divisor;
}
template <class Integer>
constexpr Integer roundUp(Integer value, Integer multiple) {
  return ceilDivide(value, multiple) * multiple;
}

// An odd number of paddings apart, the vectors' equal rows fall into different cache sets.
template <class Integer>
constexpr Integer strideOfVectors(Integer length) {
  return (ceilDivide<Integer>(length, VECTOR_PADDING) | 1) * VECTOR_PADDING;
}

// `work` is what a launch over these rows costs, counted in matrix entries. The grid depends on
// sizes and the device alone, so sums have the same order in every run.
inline Grid planGrid(const DeviceTraits& device, int rows, double work,
                     bool mayLoopInLaunch = false) {
  const int tiles = std::max(1, ceilDivide<int>(rows, TILE_ROWS));
  // One group of a GPU is slow, and pays only by sparing launches.
  const bool takesOne =
      work <= device.oneGroupWork && (mayLoopInLaunch || device.shape == Shape::cpu);
  const double affordable = takesOne ? 1 : work / device.minGroupWork;
  const int wanted = static_cast<int>(std::clamp<double>(affordable, 1, device.maxGroups));
  const int groupTiles = ceilDivide(tiles, wanted);
  return {nullptr, rows, ceilDivide(tiles, groupTiles), groupTiles * TILE_ROWS,
          strideOfVectors(rows)};
}

// On the host: several groups for each thread, so that one can help another that is held up.
// Each group adds up the sums of all, which limits their count.
inline Grid withSpareGroups(const DeviceTraits& device, Grid grid, double work) {
  constexpr double mostOfThread = 16, mostGroups = 128, leastWork = 1e5;
  const auto ofThread = static_cast<int>(
      std::min(std::min(work / leastWork, mostGroups) / grid.groups, mostOfThread));
  if (!device.isHost() || grid.groups == 1 || ofThread < 2) return grid;
  grid.groupRows = ceilDivide(grid.groupRows / TILE_ROWS, ofThread) * TILE_ROWS;
  grid.groups = ceilDivide(grid.rows, grid.groupRows);
  return grid;
}

// A pass over slices gains only one launch by running in one group.
inline bool fitsOneGroup(const DeviceTraits& device, double workOfPass) {
  return workOfPass <= device.oneGroupWork * device.shareForOnePass;
}

// The same for slices, which sum nothing. Consecutive runs of one group share a launch.
inline int groupsForSlices(const DeviceTraits& device, int slices, double work) {
  if (fitsOneGroup(device, work)) return 1;
  const int slicesAtOnce = std::max(1, device.groupSize / device.sliceRows());
  const double affordable =
      std::min<double>(work / device.minGroupWork, ceilDivide(slices, slicesAtOnce));
  return static_cast<int>(std::clamp<double>(affordable, 1, device.maxGroups));
}

inline int partAt(const DeviceTraits& device, int groups, int group, int sum) {
  return partAt(device.shape == Shape::gpu, groups, group, sum);
}

// The total of one sum over the groups of a bank, in the order of the kernels' teamTotal(), so
// that host and device get the same bits.
inline Real totalOfParts(const DeviceTraits& device, const Real* bank, int groups, int sum) {
  const int teamSize = device.teamSize;
  const auto totalOfLane = [&](int lane) {
    Real total = 0;
    for (int group = lane; group < groups; group += teamSize)
      total += bank[partAt(device, groups, group, sum)];
    return total;
  };
  if (teamSize <= 1) return totalOfLane(0);
  Real lanes[GPU_SLICE_ROWS];
  for (int lane = 0; lane < teamSize; ++lane) lanes[lane] = totalOfLane(lane);
  for (int distance = teamSize / 2; distance > 0; distance /= 2) {
    for (int lane = 0; lane < distance; ++lane) lanes[lane] += lanes[lane + distance];
  }
  return lanes[0];
}

// Reals of local memory that a group of the GPU shape needs, besides any for teamSums().
constexpr int sharedSumCount(int teams) { return MAX_SUMS * (teams + 1); }

}  // namespace pipegpu
