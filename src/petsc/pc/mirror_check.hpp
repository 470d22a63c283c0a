#pragma once

#include "matrix/operator.hpp"
#include "petsc/vectors.hpp"

namespace pipegpu {

// Holds a mirror against PCApply() on r = Pmat v, for a fixed pseudo-random v. Such an r has a
// small solution, so it shows what cancellation does to rounded factors.
class MirrorCheck {
 public:
  struct Result {
    bool isFinite;       // PETSc's result
    bool isNearlyExact;  // it is v again, all but
    Real difference;     // the largest on this rank, relative to the largest entry
  };

  // Applies PETSc's preconditioner. Collective.
  MirrorCheck(KSP ksp, Device& device, Operator& mirror);
  // `ordering` is that of the mirror's vectors, if they have one. As collective as the mirror.
  Result compare(const DeviceOrdering* ordering);

 private:
  Device& device_;
  Operator& mirror_;
  int rows_;
  OwnedVec given_, expected_;
  Buffer first_, second_;
  std::vector<Real> result_;  // for a device that is not the host
};

}  // namespace pipegpu
