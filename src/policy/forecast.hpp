#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

namespace pipegpu {

// Those from `norm` down to `wantedNorm`, at the rate of the `done` that led from `earlierNorm` to
// it
inline double iterationsToGo(int done, double earlierNorm, double norm, double wantedNorm) {
  return done * std::log(wantedNorm / norm) / std::log(norm / earlierNorm);
}

// The iterations that a solve has still to go, if it keeps the rate of its latest half or so.
class Forecast {
 public:
  void note(int iteration, double norm) {
    now_ = {iteration, std::min(norm, now_.leastNorm)};
    if (iteration == 0) {
      older_ = newer_ = now_;
    } else if (iteration >= 2 * newer_.iteration) {
      older_ = std::exchange(newer_, now_);
    }
  }

  // Infinite without progress, or without a positive `wantedNorm`
  double iterationsLeft(double wantedNorm) const {
    if (!(wantedNorm > 0 && now_.leastNorm < older_.leastNorm)) return infinity;
    return std::max(0.0, iterationsToGo(now_.iteration - older_.iteration, older_.leastNorm,
                                        now_.leastNorm, wantedNorm));
  }

 private:
  static constexpr double infinity = std::numeric_limits<double>::infinity();
  struct Mark {
    int iteration = 0;
    double leastNorm = infinity;
  };
  Mark older_, newer_, now_;  // the first two are at powers of two
};

}  // namespace pipegpu
