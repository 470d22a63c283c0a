// The ways in which a program can change an assembled matrix.
#pragma once

#include <functional>
#include <vector>

#include "support/handles.hpp"

namespace pipegpu::test {

// Both steps are collective and take the nonsymmetric grid matrix, of any AIJ type.
struct Change {
  const char* name;
  std::function<void(Mat)> apply;
  // Runs before the solver first sees the matrix.
  std::function<void(Mat)> prepare = [](Mat) {};
};

std::vector<Change> matrixChanges();

}  // namespace pipegpu::test
