#include "device/cuda/launcher.hpp"

#include <algorithm>
#include <functional>
#include <utility>

namespace pipegpu::cuda {

void Launcher::launch(const StoredLaunch& launch) {
  if (!batchIsOpen_) return launch.enqueue(stream_);
  held_[batchLaunches_ % segmentLaunches] = launch;
  if (++batchLaunches_ % segmentLaunches != 0) return;
  batchIsOpen_ = false;  // and stays so if the replay fails, for then nobody closes the batch
  replay(batchLaunches_ / segmentLaunches);
  batchIsOpen_ = true;
}

void Launcher::openBatch() {
  closeBatch();
  batchIsOpen_ = true;
  batchLaunches_ = 0;
}

void Launcher::closeBatch() {
  if (!std::exchange(batchIsOpen_, false)) return;
  for (int i = 0; i < batchLaunches_ % segmentLaunches; ++i) held_[i].enqueue(stream_);
}

// A patch does not affect the launches of the graph that are already enqueued.
void Launcher::replay(int position) {
  CachedGraph& cached = graphFor(position);
  cached.lastUse = ++replays_;
  for (int i = 0; i < segmentLaunches; ++i) {
    if (cached.launches[i].hasArgumentsOf(held_[i])) continue;
    StoredLaunch::Addresses addresses;
    const CUDA_KERNEL_NODE_PARAMS node = held_[i].describe(addresses);
    driver().cuGraphExecKernelNodeSetParams(cached.executable.get(), cached.nodes[i], &node);
    cached.launches[i] = held_[i];
  }
  driver().cuGraphLaunch(cached.executable.get(), stream_);
}

Launcher::CachedGraph& Launcher::graphFor(int position) {
  for (CachedGraph& cached : cache_) {
    if (cached.position == position &&
        std::equal(held_.begin(), held_.end(), cached.launches.begin(),
                   std::mem_fn(&StoredLaunch::hasShapeOf))) {
      return cached;
    }
  }
  if (cache_.size() < maxCachedGraphs) return cache_.emplace_back(instantiate(position));
  // The driver lets an executable that is still running finish before it frees it.
  const auto isOlder = [](const auto& a, const auto& b) { return a.lastUse < b.lastUse; };
  return *std::min_element(cache_.begin(), cache_.end(), isOlder) = instantiate(position);
}

// A chain: each node waits for the one before.
Launcher::CachedGraph Launcher::instantiate(int position) const {
  CachedGraph built;
  built.launches = held_;
  built.position = position;
  CUgraph graph = nullptr;
  driver().cuGraphCreate(&graph, 0);
  built.graph.reset(graph);
  for (int i = 0; i < segmentLaunches; ++i) {
    StoredLaunch::Addresses addresses;
    const CUDA_KERNEL_NODE_PARAMS node = held_[i].describe(addresses);
    const CUgraphNode* const previous = i > 0 ? &built.nodes[i - 1] : nullptr;
    driver().cuGraphAddKernelNode(&built.nodes[i], graph, previous, previous ? 1 : 0, &node);
  }
  CUgraphExec executable = nullptr;
  driver().cuGraphInstantiateWithFlags(&executable, graph, 0);
  built.executable.reset(executable);
  return built;
}

}  // namespace pipegpu::cuda
