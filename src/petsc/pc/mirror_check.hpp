#pragma once

#include "matrix/operator.hpp"
#include "petsc/vectors.hpp"

namespace pipegpu {

// PCApply() on r = Pmat v, for a fixed pseudo-random v, to hold a mirror against. Such an r has a
// small solution, so it shows what cancellation does to rounded factors.
class MirrorCheck {
 public:
  // Collective.
  explicit MirrorCheck(KSP ksp);

  // The root mean square of (result - v) on this rank. v is about 1, and mostly smooth. So this is
  // 0 for an exact preconditioner, and near 1 for one that needs many iterations. It is not finite
  // if the result is not.
  Real error() const { return error_; }

  // Takes the device memory. Not collective.
  void prepare(Device& device);
  // The mirror's largest difference on this rank, relative to the largest entry. `ordering` is that
  // of its vectors, if they have one. As collective as the mirror.
  Real differenceOf(Operator& mirror, const DeviceOrdering* ordering);

 private:
  int rows_;
  OwnedVec given_, expected_;
  Real error_ = 0;
  Device* device_ = nullptr;
  Buffer first_, second_;
  std::vector<Real> result_;  // for a device that is not the host
};

}  // namespace pipegpu
