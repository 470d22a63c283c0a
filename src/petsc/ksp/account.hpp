#pragma once

#include <string>

#include "policy/obstacle.hpp"

namespace pipegpu {

// How a KSP's last solve ran, in the words of -pipegpu_summary
struct Account {
  std::string fused;   // what a twin ran in the kernels, and where
  std::string stayed;  // what PETSc ran, and why
  Obstacle obstacle = Obstacle::none;
  bool lacksSwitch = false, lacksTwin = false;

  // Whether the plugin may choose the preconditioner, whether it has put in its own, and else why
  // not
  bool mayChoose = false, hasSubstituted = false;
  std::string whyKept = {};
  const char* standInSolver = nullptr;  // the KSP type that iterates in the place of factors
};

}  // namespace pipegpu
