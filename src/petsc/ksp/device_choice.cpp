#include "petsc/ksp/device_choice.hpp"

#include "petsc/mat/entries.hpp"
#include "petsc/vectors.hpp"

namespace pipegpu {
namespace {

constexpr const char* noUsableGpu = "auto: there is no usable GPU";

}  // namespace

std::shared_ptr<Device> DeviceChoice::choose(KSP ksp, SolveWork work, const char* visitor) {
  const DeviceRequest& request = placementOf(asObject(ksp)).request;
  const bool vectorsAreOnGpu = residenceOf(ksp->vec_rhs) == Residence::cuda;
  std::shared_ptr<Device> device = devices().open(request, false);
  reason_ = request.isNamed() ? "as requested"
            : vectorsAreOnGpu ? nullptr
            : visitor         ? visitor
                              : whyHostIsFaster(ksp->pc->mat, work, *device);
  if (reason_) return device;
  device = devices().open(request, true);
  reason_ = device->traits().isHost() ? noUsableGpu
            : vectorsAreOnGpu         ? "auto: the vectors are on the GPU"
                                      : "auto: a GPU should win";
  return device;
}

// Null if a GPU should be
const char* DeviceChoice::whyHostIsFaster(Mat matrix, SolveWork& work, const Device& host) {
  work.hasNewPattern = matrix_ != asObject(matrix)->id || pattern_ != matrix->nonzerostate;
  work.hasNewValues = work.hasNewPattern || values_ != asObject(matrix)->state;
  if (work.hasNewPattern)
    longestRow_ = longestRowOf(HeldBlock(RankBlocks::of(matrix).diagonal).storage().blocks);
  work.longestRow = longestRow_;
  matrix_ = asObject(matrix)->id;
  pattern_ = matrix->nonzerostate;
  values_ = asObject(matrix)->state;

  constexpr const char* reasons[] = {nullptr, "auto: the system is below the crossover for a GPU",
                                     "auto: the solves so far would not repay starting a GPU",
                                     noUsableGpu, "auto: too many ranks would share the GPU"};
  const HostShare share = {host.traits().maxGroups, devices().share().ranks};
  return reasons[static_cast<int>(gpuChooser().choose(work, share, devices().hasOpenGpu(),
                                                      [] { return devices().findGpu(); }))];
}

std::string DeviceChoice::reason() const {
  const std::string detail = reason_ == noUsableGpu ? devices().whyNoGpu() : "";
  return reason_ + (detail.empty() ? "" : "; " + detail);
}

}  // namespace pipegpu
