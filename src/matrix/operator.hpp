#pragma once

#include "matrix/device_matrix.hpp"

namespace pipegpu {

// A linear map between device vectors: a matrix, a preconditioner, or a user's callback.
class Operator {
 public:
  virtual ~Operator() = default;

  // Does all of y = Ax but its last launch, which the caller fuses with work of its own.
  // An operator without entries does everything and returns an absent product: the split form.
  virtual PendingProduct begin(Vector x, Vector y) = 0;

  // Whether begin() launches nothing and waits for nothing.
  virtual bool isOneLaunch() const { return false; }
  // Whether begin() waits for nothing, and does the same launches each time.
  virtual bool onlyLaunches() const { return false; }
  // The rank's own block, if it is on the device.
  virtual const DeviceMatrix* ownBlock() const { return nullptr; }
};

}  // namespace pipegpu
