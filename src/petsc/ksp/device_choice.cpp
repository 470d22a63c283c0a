#include "petsc/ksp/device_choice.hpp"

#include "petsc/vectors.hpp"

namespace pipegpu {

std::shared_ptr<Device> DeviceChoice::open(KSP ksp, Facts facts, History history,
                                           const char* visitor) {
  const DeviceRequest& request = placementOf(asObject(ksp)).request;
  std::shared_ptr<Device> device = devices().open(request, false);
  facts.namesBackend = request.isNamed();
  facts.hasDeviceVectors = residenceOf(ksp->vec_rhs) == Residence::cuda;
  facts.hasOpenGpu = devices().hasOpenGpu();
  facts.host = {device->traits().maxGroups, devices().share().ranks};
  history.hopedSeconds = addHopedSeconds(0);
  Plan plan = decide(facts, history);
  if (plan.site == Plan::Site::search) {
    facts.hasLookedForGpu = true;
    facts.gpu = devices().findGpu();
    plan = decide(facts, history);
  }
  addHopedSeconds(plan.hopedSeconds);
  if (plan.takesGpu()) device = devices().open(request, true);
  site_ = plan.takesGpu() && device->traits().isHost() ? Plan::Site::noGpu : plan.site;
  visitor_ = visitor;
  return device;
}

std::string DeviceChoice::reason() const {
  const char* const reasons[] = {"as requested",
                                 "auto: the vectors are on the GPU",
                                 "auto: a GPU should win",
                                 "",
                                 visitor_,
                                 "auto: the system is below the crossover for a GPU",
                                 "auto: the solves so far are too short to be worth starting a GPU",
                                 "auto: there is no usable GPU",
                                 "auto: too many ranks would share the GPU"};
  const std::string detail = site_ == Plan::Site::noGpu ? devices().whyNoGpu() : "";
  return reasons[static_cast<int>(site_)] + (detail.empty() ? "" : "; " + detail);
}

}  // namespace pipegpu
