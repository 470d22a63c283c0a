#include "device/cuda/launcher.hpp"

#include <algorithm>
#include <utility>

#include "device/grid.hpp"

namespace pipegpu::cuda {

void Launcher::launch(const StoredLaunch& launch) {
  if (!batchIsOpen_) return launch.enqueue(stream_);
  held_.push_back(launch);
}

void Launcher::openBatch() {
  closeBatch();
  held_.clear();
  iterations_ = replays_ = 0;
  batchIsOpen_ = true;
}

void Launcher::endIteration() {
  if (!batchIsOpen_ || held_.empty()) return;
  batchIsOpen_ = false;  // and stays so after a failure, for then nobody closes the batch
  ++iterations_;
  if (held_.size() >= leastGraphLaunches) {
    replay();
  } else if (iterations_ == 1) {
    // Built now, so that a longer solve finds it ready
    graphFor(ceilDivide<std::size_t>(leastGraphLaunches, held_.size()));
  }
  batchIsOpen_ = true;
}

void Launcher::closeBatch() {
  if (!std::exchange(batchIsOpen_, false)) return;
  if (iterations_ == 0 && held_.size() > mostDirectLaunches) return replay();
  for (const StoredLaunch& launch : held_) launch.enqueue(stream_);
}

// A patch does not affect the launches of the graph that are already enqueued.
void Launcher::replay() {
  CachedGraph& cached = graphFor(1);
  Executable& executable = cached.executables[replays_++ % cached.executables.size()];
  for (std::size_t i = 0; i < held_.size(); ++i) {
    if (executable.launches[i].hasGridAndArgumentsOf(held_[i])) continue;
    StoredLaunch::Addresses addresses;
    const CUDA_KERNEL_NODE_PARAMS node = held_[i].describe(addresses);
    driver().cuGraphExecKernelNodeSetParams(executable.handle.get(), cached.nodes[i], &node);
    executable.launches[i] = held_[i];
  }
  driver().cuGraphLaunch(executable.handle.get(), stream_);
  held_.clear();
}

Launcher::CachedGraph& Launcher::graphFor(std::size_t repeats) {
  const std::size_t length = repeats * held_.size();
  const auto fits = [&](const CachedGraph& cached) {
    const Launches& launches = cached.executables.front().launches;
    if (launches.size() != length) return false;
    for (std::size_t i = 0; i < length; ++i) {
      if (!launches[i].hasKernelOf(held_[i % held_.size()])) return false;
    }
    return true;
  };
  auto found = std::find_if(cache_.begin(), cache_.end(), fits);
  if (found == cache_.end() && cache_.size() < maxCachedGraphs) {
    found = cache_.insert(found, build(length));
  } else if (found == cache_.end()) {
    // The driver lets an executable that is still running finish before it frees it.
    const auto isOlder = [](const auto& a, const auto& b) { return a.lastUse < b.lastUse; };
    found = std::min_element(cache_.begin(), cache_.end(), isOlder);
    *found = build(length);
  }
  found->lastUse = ++uses_;
  return *found;
}

// A chain: each node waits for the one before.
Launcher::CachedGraph Launcher::build(std::size_t length) const {
  CachedGraph built;
  CUgraph graph = nullptr;
  driver().cuGraphCreate(&graph, 0);
  built.graph.reset(graph);
  built.nodes.resize(length);
  Launches launches;
  for (std::size_t i = 0; i < length; ++i) {
    StoredLaunch::Addresses addresses;
    const CUDA_KERNEL_NODE_PARAMS node =
        launches.emplace_back(held_[i % held_.size()]).describe(addresses);
    const CUgraphNode* const previous = i > 0 ? &built.nodes[i - 1] : nullptr;
    driver().cuGraphAddKernelNode(&built.nodes[i], graph, previous, previous ? 1 : 0, &node);
  }
  built.executables.resize(iterations_ == 0 ? 1
                                            : std::max<std::size_t>(1, mostCopiedNodes / length));
  for (Executable& executable : built.executables) {
    CUgraphExec handle = nullptr;
    driver().cuGraphInstantiateWithFlags(&handle, graph, 0);
    executable.handle.reset(handle);
    executable.launches = launches;
  }
  return built;
}

}  // namespace pipegpu::cuda
