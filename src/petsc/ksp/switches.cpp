#include "petsc/ksp/switches.hpp"

namespace pipegpu {
namespace {

Replaced byDefault = Replaced::nothing;

// A switch that is on raises the least, and one that is off lowers the most.
struct Bounds {
  static constexpr const char* attachmentName = "pipegpu_switches";

  Bounds(PetscOptions options, const char* prefix) {
    int level = 0;
    for (const char* name :
         {"-pipegpu_replace", "-pipegpu_replace_pc", "-pipegpu_replace_direct"}) {
      PetscBool isOn = PETSC_FALSE, isSet = PETSC_FALSE;
      check(PetscOptionsGetBool(options, prefix, name, &isOn, &isSet));
      if (isSet && !isOn) most = std::min(most, static_cast<Replaced>(level));
      ++level;
      if (isOn) least = static_cast<Replaced>(level);
    }
  }
  Replaced clamp(Replaced replaced) const { return std::min(std::max(replaced, least), most); }

  Replaced least = Replaced::nothing, most = Replaced::factorisations;
};

}  // namespace

Replaced replacedByOptions() { return Bounds(nullptr, nullptr).least; }

Replaced replacedByDefault() { return byDefault; }

void setReplacedByDefault(Replaced replaced) { byDefault = replaced; }

Replaced replacedIn(KSP ksp) {
  if (byDefault == Replaced::nothing) return byDefault;
  PetscObject object = asObject(ksp);
  if (const Bounds* known = findAttachment<Bounds>(object)) return known->clamp(byDefault);
  return attach(object, std::make_unique<Bounds>(object->options, object->prefix)).clamp(byDefault);
}

}  // namespace pipegpu
