// What a solve costs on the host and on a GPU. For an iteration,
//   seconds = launches * latency + (products * matrix bytes + sweeps * vector bytes) / bandwidth
// docs/benchmarks.md checks the model against measurements.
#pragma once

#include "device/selection.hpp"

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
  double serialEntries = 0;  // that one work-item takes in turn, while the others wait
  bool mayChain = false;     // the launches are levels of sweeps that suit a chain
};

inline constexpr IterationCost cgCost = {2, 1, 1, 10, 8};
inline constexpr IterationCost bicgstabCost = {4, 2, 2, 18, 15};
inline constexpr IterationCost gmresCost = {3, 2, 1, 36, 20};  // the mean over a cycle of 30
inline constexpr IterationCost minresCost = {3, 2, 1, 17, 16};

// One rank's part of a solve
struct SolveWork {
  IterationCost iteration;
  ApplicationCost preconditioner;
  double rows = 0, entries = 0, longestRow = 0;
  double iterations = 0;
  bool isDistributed = false, runsAhead = false;
  bool hasNewValues = false, hasNewPattern = false;
};

struct HostShare {
  int threads = 1;
  int ranksOnNode = 1;
};

// As measured on an H100, and assumed of any GPU
constexpr double gpuLaunchSeconds = 4e-6, gpuTransferSeconds = 10e-6, gpuLinkSeconds = 0.5e-6;

// Neither has what both need alike, such as PETSc's set-up. The GPU's is without its start.
double secondsOnHost(const SolveWork& work, HostShare host);
double secondsOnGpu(const SolveWork& work, HostShare host, const GpuOffer& gpu);

}  // namespace pipegpu
