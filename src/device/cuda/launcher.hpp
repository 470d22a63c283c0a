// Puts launches on a stream, and replays those of a batch as CUDA graphs.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "device/cuda/program.hpp"

namespace pipegpu::cuda {

// A solver's batches differ in length, and a graph for each length would rarely be used again. So a
// batch is cut into segments, each a graph that all long enough batches share; what is left over is
// launched directly. The device also starts on one segment while the host prepares the next.
constexpr int segmentLaunches = 12;  // whole iterations, of 2, 3 or 4 launches
constexpr int maxCachedGraphs = 64;

// After a failure no batch is open and no launch is held back.
class Launcher {
 public:
  explicit Launcher(CUstream stream) : stream_(stream) {}

  void launch(const StoredLaunch& launch);
  void openBatch();
  // Enqueues the launches held back. Does nothing if no batch is open.
  void closeBatch();

 private:
  using Segment = std::array<StoredLaunch, segmentLaunches>;

  struct CachedGraph {
    Graph graph;  // owns the nodes, by which the executable is patched
    GraphExec executable;
    std::array<CUgraphNode, segmentLaunches> nodes{};
    Segment launches;  // as the executable has them now
    int position = 0;  // in its batch, where the arguments are most likely to recur
    std::uint64_t lastUse = 0;
  };

  void replay(int position);
  CachedGraph& graphFor(int position);
  CachedGraph instantiate(int position) const;

  CUstream stream_;
  bool batchIsOpen_ = false;
  int batchLaunches_ = 0;
  Segment held_;
  std::vector<CachedGraph> cache_;
  std::uint64_t replays_ = 0;
};

}  // namespace pipegpu::cuda
