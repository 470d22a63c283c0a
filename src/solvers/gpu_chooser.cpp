#include "solvers/gpu_chooser.hpp"

#include "device/backends.hpp"

namespace pipegpu {
namespace {

// The model is rough, and the host is the safe side.
constexpr double requiredShare = 0.7;

double savingsOf(const SolveWork& work, HostShare host, const GpuOffer& gpu) {
  return requiredShare * secondsOnHost(work, host) - secondsOnGpu(work, host, gpu);
}

}  // namespace

GpuChooser::Choice GpuChooser::choose(const SolveWork& work, HostShare host, bool hasOpenGpu,
                                      const std::function<std::optional<GpuOffer>()>& findGpu) {
  constexpr GpuOffer best = {{1, 4e12, 3e13, false, cudaStartSeconds}, 1, false};
  const double hoped = savingsOf(work, host, best);
  if (!(hoped > 0)) return Choice::belowCrossover;
  const std::lock_guard<std::mutex> lock(mutex_);
  hopedSeconds_ += hoped;
  if (!hasOpenGpu && hopedSeconds_ < best.profile.startSeconds) return Choice::startNotRepaid;

  const std::optional<GpuOffer> gpu = findGpu();
  if (!gpu) return Choice::noGpu;
  const double savings = savingsOf(work, host, *gpu);
  if (savings <= 0)
    return savingsOf(work, host, {gpu->profile, 1}) > 0 ? Choice::shared : Choice::belowCrossover;
  const bool isRepaid = hopedSeconds_ * (savings / hoped) >= gpu->profile.startSeconds;
  return gpu->isOpen || isRepaid ? Choice::gpu : Choice::startNotRepaid;
}

void GpuChooser::reset() {
  const std::lock_guard<std::mutex> lock(mutex_);
  hopedSeconds_ = 0;
}

}  // namespace pipegpu
