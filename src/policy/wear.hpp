#pragma once

#include <algorithm>

#include "policy/tuning.hpp"

namespace pipegpu {

// Tells from the iterations alone when a hierarchy no longer fits its matrix, and how far its
// levels may lag behind the values.
class Wear {
 public:
  // Levels that lag cost iterations. Those add up, and the next solves, if they are like the last,
  // may bring them to the price of a refresh.
  double affordableDrift() const {
    if (iterations_ == 0) return 0;
    return trust_ * (tuning.priceOfRefresh - loss_) / (tuning.slowingOfDrift * iterations_);
  }
  void noteLag(double drift) { isKept_ = lags_ = true, drift_ = drift, iterations_ = 0; }
  void noteRefresh() { isKept_ = true, lags_ = false, drift_ = iterations_ = loss_ = 0; }

  // `digits` is zero if it is unknown. `isStale`: the matrix has changed since the last set-up.
  void noteSolve(double iterations, double digits, bool isStale) {
    iterations_ += iterations;
    loss_ += tuning.slowingOfDrift * drift_ * iterations;
    if (digits == 0 || iterations < tuning.fewestIterationsForWear) return;
    const double pace = iterations / std::max(digits, 0.1);
    if (freshPace_ == 0 || (!isKept_ && !isStale)) {
      freshPace_ = std::max(freshPace_, pace);
    } else if (pace <= tuning.mostSlowing * freshPace_) {
      return;
    } else if (lags_ && !isStale) {
      loss_ = tuning.priceOfRefresh, trust_ /= 2;
    } else {
      hasGoneBad_ = true;
    }
  }

  bool hasGoneBad() const { return hasGoneBad_; }

 private:
  double freshPace_ = 0;   // iterations for each digit
  double iterations_ = 0;  // since the last set-up
  double drift_ = 0, loss_ = 0;
  double trust_ = 1;  // falls when a lag has cost more than its drift foretold
  bool isKept_ = false, lags_ = false, hasGoneBad_ = false;
};

}  // namespace pipegpu
