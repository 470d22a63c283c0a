// Puts launches on a stream, and replays those of a batch as CUDA graphs.
#pragma once

#include <cstdint>
#include <vector>

#include "device/cuda/program.hpp"

namespace pipegpu::cuda {

// A graph holds whole iterations, so that batches of every length share it: as few as have this
// many launches. Those left over are launched directly.
constexpr int leastGraphLaunches = 12;
// A batch without iterations is one graph, unless it is as short as this.
constexpr int mostDirectLaunches = 2;
// A graph has as many executables as stay within this many nodes. They take turns in a batch, so
// that each sees the arguments of its last use again, and needs no patch.
constexpr int mostCopiedNodes = 96;
constexpr int maxCachedGraphs = 64;

// After a failure no batch is open and no launch is held back.
class Launcher {
 public:
  explicit Launcher(CUstream stream) : stream_(stream) {}

  void launch(const StoredLaunch& launch);
  void openBatch();
  // These two do nothing if no batch is open.
  void endIteration();
  void closeBatch();

 private:
  using Launches = std::vector<StoredLaunch>;

  struct Executable {
    GraphExec handle;
    Launches launches;  // as it has them now
  };
  struct CachedGraph {
    Graph graph;  // owns the nodes, by which the executables are patched
    std::vector<CUgraphNode> nodes;
    std::vector<Executable> executables;
    std::uint64_t lastUse = 0;
  };

  // The graph of the held launches' kernels, `repeats` times over
  CachedGraph& graphFor(std::size_t repeats);
  CachedGraph build(std::size_t length) const;
  void replay();

  CUstream stream_;
  bool batchIsOpen_ = false;
  std::size_t iterations_ = 0, replays_ = 0;  // in this batch
  Launches held_;
  std::vector<CachedGraph> cache_;
  std::uint64_t uses_ = 0;
};

}  // namespace pipegpu::cuda
