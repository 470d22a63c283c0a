// Where a pattern's entries go among a layout's values. Refreshing values needs nothing else.
#pragma once

#include <vector>

#include "kernels/arguments.h"

namespace pipegpu {

// `count` consecutive entries and then `padding` places without one, a stride apart.
struct ValueRun {
  int to, from, count, padding;
};

// A stretch of the values that its runs cover exactly once.
struct ValuePart {
  Offset at = 0;  // the runs' `to` is relative to this
  Offset size = 0;
  int stride = 1;
  std::vector<ValueRun> runs;

  // Fills `size` values. With an `order`, entry k is entries[order[k]].
  void fill(Real* values, const Real* entries, const int* order) const;
};

}  // namespace pipegpu
