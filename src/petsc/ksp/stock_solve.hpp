#pragma once

#include "petsc/objects.hpp"

namespace pipegpu {

// The stock twin of a pipegpu type, for vectors on a device that only PETSc can reach. It solves
// with the KSP's own preconditioner, test and monitors.
class StockSolve {
 public:
  static constexpr const char* reason = "the vectors are on a device that pipegpu cannot reach";
  static bool isNeededFor(KSP ksp);

  explicit StockSolve(KSP ksp);
  // For the settings of its type
  KSP twin() const { return twin_; }
  void run();

 private:
  KSP ksp_;
  Owned<KSP, KSPDestroy> twin_;
};

}  // namespace pipegpu
