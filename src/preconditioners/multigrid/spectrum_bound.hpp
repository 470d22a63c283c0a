#pragma once

#include "preconditioners/multigrid/level_operator.hpp"

namespace pipegpu {

// Estimates the largest eigenvalue of DA from below, by so many steps of Lanczos's method. `scaled`
// is DA on the host, and `firstRow` the global number of this rank's first. Collective.
Real estimateLargestEigenvalue(const LevelOperator& scaled, const Real* scales, Offset firstRow,
                               int steps);

// A number in [0, 1) that looks random, by a multiplicative hash
inline Real noiseAt(Offset row) {
  const auto index = static_cast<std::uint32_t>(row);
  return static_cast<Real>(static_cast<int>((index * index + index) * 2654435761U >> 8)) /
         (1 << 24);
}

}  // namespace pipegpu
