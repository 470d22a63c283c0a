#pragma once

#include "matrix/operator.hpp"
#include "petsc/vectors.hpp"
#include "policy/decide.hpp"

namespace pipegpu {

class FactorCopy;

// One family of a KSP's preconditioners, applied in the plugin's kernels. The PC stays the truth:
// its mirror serves on all ranks or on none, and only where it pays and agrees with PCApply().
// A solve calls survey(), prepare() and load(), for as long as they find no obstacle.
class Mirror {
 public:
  virtual ~Mirror() = default;

  // Reads the PC, which is set up, and asks decide() with what it has learnt. Collective.
  virtual Obstacle survey(KSP ksp, Facts facts, const History& history) = 0;
  virtual ApplicationCost cost() const { return {}; }

  struct Prepared {
    Operator* applied;
    bool needsCheck = false;  // on this rank
    bool isSerial = false;    // one thread does most of it
  };
  // Takes the device memory. Not collective.
  virtual Prepared prepare(KSP ksp, VecBridge& bridge, Device& device, bool mayReorderSolve) = 0;
  // Collective.
  virtual Obstacle load(KSP ksp, VecBridge& bridge, bool anyRankNeedsCheck) = 0;
  virtual void noteApplications(int /*count*/) {}

  // Whether a part of it is any solver of PETSc's, which need not be linear and may be the user's
  virtual bool varies() const { return false; }
  // If all of the solve is to run in the order of their levels
  virtual const FactorCopy* orderingFactors() const { return nullptr; }
  // For -ksp_view: where it runs, and any line of its own
  virtual const char* whereItRuns() const { return "the preconditioner is mirrored"; }
  virtual std::string describe() const { return {}; }
  // The level and the type behind the last survey's obstacle, if those are known
  virtual std::string culprit() const { return {}; }
};

}  // namespace pipegpu
