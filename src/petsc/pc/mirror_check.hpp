#pragma once

#include "petsc/pc/mirror.hpp"

namespace pipegpu {

// Holds a mirror against PCApply(), and knows when that is due again: a change that nothing else
// has shown is found by repeating the check.
class MirrorCheck {
 public:
  // For a new pattern, or other objects
  void forget() { verdict_ = Verdict::none, isDue_ = true; }
  void repeat() { isDue_ = true; }
  void noteApplications(int count);

  bool isDue() const { return isDue_; }
  // A preconditioner that is nearly exact, such as a diagonal one, can hide a wrong ordering.
  bool isConclusive() const { return verdict_ == Verdict::agrees; }
  bool hasNeverAgreed() const { return verdict_ == Verdict::differs; }

  struct Subject {
    Operator* mirror;
    Real tolerance;                            // relative to the largest entry
    const DeviceOrdering* ordering = nullptr;  // of its vectors
    bool isFinite = true, hasEntries = true, storesFloats = false;
  };
  // Applies both to Pmat v, for a fixed pseudo-random v. Collective.
  Obstacle run(KSP ksp, VecBridge& bridge, const Subject& subject);
  // For results of the caller's. Collective.
  Obstacle judge(MPI_Comm comm, Device& device, Vec result, Vec reference, const Subject& subject);

 private:
  enum class Verdict { none, provisional, agrees, differs } verdict_ = Verdict::none;
  bool isDue_ = true;
  Offset applications_ = 0;  // since it was last due
};

// Fills the vector with that v.
void writeProbe(Vec vector);

}  // namespace pipegpu
