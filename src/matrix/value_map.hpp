// Where a pattern's entries go among a layout's values. Refreshing values needs nothing else.
#pragma once

#include <cstdint>
#include <vector>

#include "kernels/arguments.h"

namespace pipegpu {

// `count` consecutive entries and then `padding` places without one, a stride apart.
struct ValueRun {
  int to, from, count, padding;
};

// Runs of one length, without padding, whose places lie side by side. They fill whole cache lines.
struct ValueBundle {
  static constexpr int lanes = CPU_SLICE_ROWS;
  int to, count;
  int from[lanes];
};

// A bundle with gaps: `places` of padding, into which `count` consecutive entries are scattered.
struct ValueScatter {
  using Slot = std::uint16_t;  // where an entry goes, after `to`
  static constexpr int maxPlaces = (UINT16_MAX + 1) / GPU_SLICE_ROWS;
  int to, places, from, count;
};

// A stretch of the values that its bundles, scatters and runs cover exactly once.
struct ValuePart {
  Offset at = 0;  // the runs' `to` is relative to this
  Offset size = 0;
  int stride = 1;
  std::vector<ValueBundle> bundles;
  std::vector<ValueScatter> scatters;
  std::vector<ValueScatter::Slot> slots;  // those of the scatters, in order
  std::vector<ValueRun> runs;

  // Fills `size` values. With an `order`, entry k is entries[order[k]].
  // To bypass the cache, `values` must be aligned to 16 bytes.
  void fill(Real* values, const Real* entries, const int* order, bool bypassesCache) const;
};

}  // namespace pipegpu
