#pragma once

#include <functional>
#include <mutex>

#include "solvers/cost_model.hpp"

namespace pipegpu {

// Whether a solve on `auto` takes a GPU. It follows from counts alone, so a program that is run
// again chooses alike. Any thread may call it.
class GpuChooser {
 public:
  enum class Choice { gpu, belowCrossover, startNotRepaid, noGpu, shared };

  // Looking for a GPU and starting it take time. So either is done only once a GPU would have saved
  // as much, over this solve and all before it.
  Choice choose(const SolveWork& work, HostShare host, bool hasOpenGpu,
                const std::function<std::optional<GpuOffer>()>& findGpu);
  void reset();

 private:
  std::mutex mutex_;
  double hopedSeconds_ = 0;  // that the best of GPUs would have saved
};

}  // namespace pipegpu
