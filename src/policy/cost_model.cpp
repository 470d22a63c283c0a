#include "policy/cost_model.hpp"

#include <algorithm>

#include "policy/tuning.hpp"

namespace pipegpu {
namespace {

double allEntriesOf(const SolveWork& work) { return work.entries + work.preconditioner.entries; }

// A core's are as measured, from the caches and from memory. A node's is assumed.
double hostBandwidthFor(const SolveWork& work, HostShare host) {
  constexpr double cacheBandwidth = 30e9, coreBandwidth = 15e9, nodeBandwidth = 300e9;
  const double bytes =
      work.iteration.bytes(work.rows, allEntriesOf(work)) / work.iteration.products;
  return bytes <= tuning.sharedCacheBytes * host.threads
             ? cacheBandwidth * host.threads
             : std::min(coreBandwidth * host.threads, nodeBandwidth / host.ranksOnNode);
}

}  // namespace

// A refresh reads PETSc's values and columns, and writes the copy.
double secondsOnHost(const SolveWork& work, HostShare host) {
  const double refreshed = work.hasNewValues ? 2.5 * sizeof(Real) * work.entries : 0;
  return (work.iterations * work.iteration.bytes(work.rows, allEntriesOf(work)) + refreshed) /
         hostBandwidthFor(work, host);
}

double secondsOnGpu(const SolveWork& work, HostShare host, const GpuOffer& gpu) {
  constexpr double busBandwidth = 10e9, loadSeconds = 0.15e-6, loadsAtOnce = 4;
  // Without MPS, a rank that waits for the GPU waits for the others' turns too.
  constexpr double turnSeconds = 100e-6;
  constexpr double allocationSeconds = 50e-6, allocations = 10;
  const IterationCost& cost = work.iteration;
  const double entries = allEntriesOf(work), bytes = cost.bytes(work.rows, entries);
  const double hostBandwidth = hostBandwidthFor(work, host);

  // A long row adds the launch of its pieces, and a loop over their sums.
  const bool hasPieces = work.longestRow > std::max(64.0, 3 * work.entries / work.rows);
  constexpr int launchesOfChains = 4;
  const bool chains = work.preconditioner.mayChain && gpu.profile.hasChains;
  const ApplicationCost applied = chains ? ApplicationCost{launchesOfChains} : work.preconditioner;
  const double links = chains ? cost.products * work.preconditioner.launches : 0;
  const double serialEntries =
      applied.serialEntries + (hasPieces ? std::min(work.longestRow / 256, 256.0) : 0);
  const double launches = cost.launches + cost.products * (applied.launches + (hasPieces ? 1 : 0) +
                                                           (work.isDistributed ? 2 : 0));
  // An integrated GPU has the cores' memory, so it is no faster than they are together.
  const double bandwidth = gpu.profile.isIntegrated
                               ? std::min(gpu.profile.bandwidth, hostBandwidth * host.ranksOnNode)
                               : gpu.profile.bandwidth;
  const double flops = 2 * cost.products * entries + 2 * cost.vectorSweeps * work.rows;
  const double busy = launches * gpuLaunchSeconds + links * gpuLinkSeconds +
                      cost.products * serialEntries / loadsAtOnce * loadSeconds +
                      std::max(bytes / bandwidth, flops / gpu.profile.flops);

  // Each halo and each global sum goes to the host and back.
  const double waits = work.isDistributed
                           ? cost.products * (1 + applied.launches / 2.0) + cost.globalSums
                       : work.runsAhead ? 1.0 / 8
                                        : 1;
  const double waitSeconds = 2 * gpuTransferSeconds + (gpu.sharers - 1) * turnSeconds;
  const double iteration = gpu.sharers * busy + waits * waitSeconds;

  // b, x and a diagonal; then the values, and the columns and origins of a new pattern
  const double moved =
      sizeof(Real) * 3 * work.rows +
      entries * ((work.hasNewValues ? sizeof(Real) : 0) + (work.hasNewPattern ? 6 : 0));
  return work.iterations * iteration + 3 * waitSeconds + gpu.sharers * moved / busBandwidth +
         (work.hasNewValues ? 1.5 * sizeof(Real) * work.entries / hostBandwidth : 0) +
         (work.hasNewPattern ? allocations * allocationSeconds : 0);
}

}  // namespace pipegpu
