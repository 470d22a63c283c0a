#pragma once

#include <string>

#include "petsc/placement.hpp"
#include "policy/decide.hpp"

namespace pipegpu {

// Opens the device on which decide() puts this rank's part of a solve, and remembers why.
class DeviceChoice {
 public:
  // `visitor` says what runs on the host, if the facts have no work. Not collective.
  std::shared_ptr<Device> open(KSP ksp, Facts facts, History history, const char* visitor);
  std::string reason() const;

 private:
  Plan::Site site_ = Plan::Site::asNamed;
  const char* visitor_ = "";
};

}  // namespace pipegpu
