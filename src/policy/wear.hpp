#pragma once

#include <algorithm>

#include "policy/tuning.hpp"

namespace pipegpu {

// Tells from the iterations alone when a hierarchy no longer fits its matrix.
class Wear {
 public:
  void noteNewValues() { isKept_ = true; }

  // `isStale`: the matrix has changed since the last set-up.
  void noteSolve(double iterations, double digits, bool isStale) {
    if (iterations < tuning.fewestIterationsForWear) return;
    const double pace = iterations / std::max(digits, 0.1);
    if (freshPace_ == 0 || (!isKept_ && !isStale)) {
      freshPace_ = std::max(freshPace_, pace);
    } else if (pace > tuning.mostSlowing * freshPace_) {
      hasGoneBad_ = true;
    }
  }

  bool hasGoneBad() const { return hasGoneBad_; }

 private:
  double freshPace_ = 0;  // iterations for each digit
  bool isKept_ = false, hasGoneBad_ = false;
};

}  // namespace pipegpu
