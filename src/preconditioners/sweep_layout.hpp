// Arranges one triangle as kernels/preconditioners/sweeps.h reads it, and fills in its values.
#pragma once

#include "preconditioners/levels.hpp"

namespace pipegpu {

// Where a slice's values come from, in its part of SweepValues::origins:
//  - for each node, if it has more than a unit diagonal: the origins of its own block, and how far
//    each row but the first lies from that one;
//  - for each step and lane, the origin of the first row's entry, or -1 for padding.
struct SliceValues {
  int valuesAt, originsAt, steps;
  unsigned char size, nodes, width;
};

struct SweepValues {
  FactorRule rule;
  Direction direction = Direction::forward;
  bool nodesAreBlocks = false;  // of D
  bool hasPivots = false;
  std::vector<SliceValues> slices;
  std::vector<int> origins;
  Offset count = 0;

  bool readsOwnBlock(int size) const {
    return hasPivots || size > 1 || rule.kind == FactorRule::Kind::sor;
  }

  std::size_t hostBytes() const {
    return origins.size() * sizeof(int) + slices.size() * sizeof(SliceValues);
  }
  Offset startOf(int slice) const {
    return slice < static_cast<int>(slices.size()) ? slices[slice].valuesAt : count;
  }

  // Writes the slices [first, end) from `values` on, as floats or as Reals. Returns false if a
  // value is beyond the range of floats, or if a pivot is not finite.
  template <class Value>
  bool fill(int first, int end, const Real* entries, Value* values,
            const HostRoutines& routines) const;
};

struct SweepLayout {
  // `places` has the place of each row in the order of the levels.
  SweepLayout(const Factors& factors, const FactorRule& rule, const Levels& levels,
              const Ordering& places, Direction direction, const DeviceTraits& device);

  std::vector<int> indices;
  std::vector<Sweep> launches;
  // With levels in strips: the thread of each launch, which is then one of its tasks
  std::vector<int> threads;
  SweepValues values;

 private:
  // These take the slices of the newest level.
  void addToLaunches(const DeviceTraits& device, bool hasSharedRows);
  void addToTasks(int thread, bool beginsStrip);
};

}  // namespace pipegpu
