// Where a pattern's entries go among a layout's values. Refreshing values needs nothing else.
#pragma once

#include <vector>

#include "kernels/matrix/host_arguments.h"

namespace pipegpu {

// A part is what a thread converts or refreshes at a time: worth handing over, and kept in cache.
constexpr int valuePartEntries = 16000;

// A stretch of the values that its bundles, scatters and runs cover exactly once.
struct ValuePart {
  Offset at = 0;  // the runs' `to` is relative to this
  Offset size = 0;
  int stride = 1;
  std::vector<ValueBundle> bundles;
  std::vector<ValueScatter> scatters;
  std::vector<ValueScatter::Slot> slots;
  std::vector<ValueRun> runs;

  // The work of writing `size` values. ValueFill explains the arguments.
  ValueFill fill(Real* values, const Real* entries, const int* order, bool bypassesCache) const;
  // The same as a list: each place's entry, in `origins`, which starts as -1 for padding
  void listOrigins(int* origins) const;
};

}  // namespace pipegpu
