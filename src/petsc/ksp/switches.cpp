#include "petsc/ksp/switches.hpp"

namespace pipegpu {
namespace {

constexpr const char* switchNames[] = {"-pipegpu_replace", "-pipegpu_replace_pc",
                                       "-pipegpu_replace_direct"};

// Options that come later raise the default over the base, for as long as they are set.
Replaced baseLevel = Replaced::nothing, defaultLevel = Replaced::nothing;
Replaced levelOfOptions = Replaced::nothing;  // at the last look

}  // namespace

void Switches::read(PetscOptions options, const char* prefix) {
  if (prefix_ != (prefix ? prefix : "")) *this = {}, prefix_ = prefix ? prefix : "";
  for (std::size_t at = 0; at < std::size(switchNames); ++at) {
    PetscBool isOn = PETSC_FALSE, isSet = PETSC_FALSE;
    check(PetscOptionsGetBool(options, prefix, switchNames[at], &isOn, &isSet));
    if (isSet) isOn_[at] = isOn;
  }
}

Replaced Switches::least() const {
  const auto last = std::find(std::rbegin(isOn_), std::rend(isOn_), true);
  return static_cast<Replaced>(std::rend(isOn_) - last);
}

Replaced Switches::most() const {
  return static_cast<Replaced>(std::find(std::begin(isOn_), std::end(isOn_), false) - isOn_);
}

Replaced replacedByDefault() { return defaultLevel; }

void setReplacedByDefault(Replaced replaced) {
  Switches options;
  options.read(nullptr, nullptr);
  levelOfOptions = options.least();
  baseLevel = defaultLevel = replaced;
}

bool followOptionsWithoutPrefix() {
  Switches options;
  options.read(nullptr, nullptr);
  if (options.least() == levelOfOptions) return false;
  levelOfOptions = options.least();
  baseLevel = std::min(baseLevel, options.most());
  defaultLevel = std::max(baseLevel, levelOfOptions);
  return true;
}

void KspSwitches::read(KSP ksp, bool hasNewType) {
  PetscObject object = asObject(ksp);
  own_.read(object->options, object->prefix);
  const bool hasOwnOptions = object->options || (object->prefix && object->prefix[0]);
  if (hasNewType) isReached_ = defaultLevel != Replaced::nothing, floor_ = Replaced::nothing;
  if (hasOwnOptions) floor_ = std::max(floor_, own_.least());
  isReached_ |= floor_ != Replaced::nothing || defaultLevel > baseLevel;
}

void KspSwitches::reach() {
  if (own_.most() == Replaced::nothing) return;
  isReached_ = true;
  floor_ = std::max(floor_, Replaced::solvers);
}

Replaced KspSwitches::replaced() const {
  return isReached_ ? std::min(std::max(defaultLevel, floor_), own_.most()) : Replaced::nothing;
}

Replaced replacedIn(KSP ksp) {
  const auto* switches = findAttachment<KspSwitches>(asObject(ksp));
  return switches ? switches->replaced() : Replaced::nothing;
}

}  // namespace pipegpu
