// What an iteration costs, and from that whether a GPU should beat the host:
//   seconds = launches * latency + (products * matrix bytes + sweeps * vector bytes) / bandwidth
// docs/performance.md checks the model against measurements.
#pragma once

#include <algorithm>

#include "kernels/arguments.h"

namespace pipegpu {

struct IterationCost {
  int launches;
  int globalSums;
  int products;
  int vectorSweeps;  // reads and writes of a whole vector
  int waveSweeps;    // those that are left where the host runs waves

  double bytes(double rows, double entries) const {
    const double bytesPerEntry = sizeof(Real) + sizeof(short);
    return products * bytesPerEntry * entries + double{sizeof(Real)} * vectorSweeps * rows;
  }
};

// What a preconditioner adds to each product. A barrier between a GPU's groups counts as a launch.
struct ApplicationCost {
  int launches = 0;
  double entries = 0;
};

inline constexpr IterationCost cgCost = {2, 1, 1, 10, 8};
inline constexpr IterationCost bicgstabCost = {4, 2, 2, 18, 15};
inline constexpr IterationCost gmresCost = {3, 2, 1, 36, 20};  // the mean over a cycle of 30
inline constexpr IterationCost minresCost = {3, 2, 1, 17, 16};

inline bool gpuShouldWin(const IterationCost& cost, double rows, double entries, int hostThreads,
                         bool isDistributed) {
  // A core's, as measured: from its own cache, and from memory.
  constexpr double coreCacheBytes = 1e6, cacheBandwidth = 25e9, coreBandwidth = 10e9;
  // Assumed: a node's memory, and a discrete GPU at the slow end of those in use.
  constexpr double nodeBandwidth = 150e9, gpuBandwidth = 400e9, launchSeconds = 4e-6,
                   transferSeconds = 10e-6;

  const double bytes = cost.bytes(rows, entries);
  const double hostBandwidth = bytes <= coreCacheBytes * hostThreads * cost.products
                                   ? cacheBandwidth * hostThreads
                                   : std::min(coreBandwidth * hostThreads, nodeBandwidth);
  // Alone, a rank runs ahead. Otherwise each halo and each global sum goes to the host and back.
  const int launches = cost.launches + (isDistributed ? 2 * cost.products : 0);
  const int transfers = isDistributed ? 2 * (cost.products + cost.globalSums) : 0;
  return launches * launchSeconds + transfers * transferSeconds + bytes / gpuBandwidth <
         bytes / hostBandwidth;
}

}  // namespace pipegpu
