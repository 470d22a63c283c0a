// Where a pattern's entries go among a layout's values. Refreshing values needs nothing else.
#pragma once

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

// A stretch of the values that its bundles and runs cover exactly once.
struct ValuePart {
  Offset at = 0;  // the runs' `to` is relative to this
  Offset size = 0;
  int stride = 1;
  std::vector<ValueBundle> bundles;
  std::vector<ValueRun> runs;

  // Fills `size` values. With an `order`, entry k is entries[order[k]].
  void fill(Real* values, const Real* entries, const int* order) const;
};

}  // namespace pipegpu
