#pragma once

#include <vector>

#include "kernels/arguments.h"

namespace pipegpu {

// The Lanczos matrix of a solve, whose eigenvalues approach those of the preconditioned operator.
struct Tridiagonal {
  std::vector<Real> diagonal;
  std::vector<Real> offDiagonal;  // one fewer

  void clear() {
    diagonal.clear();
    offDiagonal.clear();
  }
  // The first row has nothing before its diagonal.
  void addRow(Real before, Real onDiagonal) {
    if (!diagonal.empty()) offDiagonal.push_back(before);
    diagonal.push_back(onDiagonal);
  }
};

}  // namespace pipegpu
