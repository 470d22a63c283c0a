#pragma once

#include <string>

#include "petsc/placement.hpp"

namespace pipegpu {

// Settles where a KSP's solves run, and remembers why.
class DeviceChoice {
 public:
  // `work` lacks only what this learns from the matrix's changes. `visitor` is null, or says that
  // the operator or the preconditioner runs on the host. Not collective.
  std::shared_ptr<Device> choose(KSP ksp, SolveWork work, const char* visitor);
  std::string reason() const;

 private:
  const char* whyHostIsFaster(Mat matrix, SolveWork& work, const Device& host);

  const char* reason_ = "";
  PetscObjectId matrix_ = 0;
  PetscObjectState pattern_ = 0, values_ = 0;
  int longestRow_ = 0;
};

}  // namespace pipegpu
