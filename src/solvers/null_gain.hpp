#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

#include "kernels/arguments.h"

namespace pipegpu {

// What a recurrence's scalars would do to a null vector of K in the residual: it stays there, and
// x gains it so many times over. An updated residual can lose such a part only through rounding,
// and then the gain reaches 1 / (epsilon |K|). Below that, it is about K's condition over |K|.
class NullGain {
 public:
  // p = r + beta p
  void turn(Real beta) { direction_ = 1 + beta * direction_; }
  // x += alpha p + omega r
  void move(Real alpha, Real omega = 0) {
    gain_ += alpha * direction_ + omega;
    largestGain_ = std::max(largestGain_, std::abs(gain_));
  }
  // K has stretched some vector by this much.
  void noteStretch(Real stretch) { operatorNorm_ = std::max(operatorNorm_, std::abs(stretch)); }

  Real condition() const { return largestGain_ * operatorNorm_; }
  bool looksSingular() const {
    return condition() * std::numeric_limits<Real>::epsilon() > Real{0.05};
  }

 private:
  Real direction_ = 1;
  Real gain_ = 0;
  Real largestGain_ = 0;
  Real operatorNorm_ = 0;  // a lower bound
};

}  // namespace pipegpu
