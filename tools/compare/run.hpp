// What was measured for one solver on one back end.
#pragma once

#include <algorithm>
#include <cstdint>
#include <string>
#include <vector>

namespace pipegpu::compare {

enum class Ending { converged, diverged, error, unavailable };

struct Run {
  std::string solver;
  std::string backend;  // "" for stock PETSc
  Ending ending = Ending::error;
  std::string reason;  // PETSc's converged reason, or the error message
  std::int64_t iterations = 0;
  double residual = 0;               // |b - Ax| / |b| by stock PETSc, the worst of all solves
  double tolerance = 0;              // what the options ask of that ratio
  double firstSeconds = 0;           // set-up and the first solve
  std::vector<double> solveSeconds;  // the later solves, ascending; none after a failure

  bool isStock() const { return backend.empty(); }
  bool hasResult() const { return ending == Ending::converged || ending == Ending::diverged; }
  bool isTimed() const { return ending == Ending::converged && !solveSeconds.empty(); }

  double medianSeconds() const {
    const std::size_t count = solveSeconds.size();
    return (solveSeconds[(count - 1) / 2] + solveSeconds[count / 2]) / 2;
  }
  // Uploads, kernel builds and some preconditioners wait for the first solve, so set-up is all
  // that the first solve costs beyond a later one.
  double setupSeconds() const { return std::max(firstSeconds - medianSeconds(), 0.0); }
};

// Stock PETSc's run comes first.
using Runs = std::vector<Run>;

}  // namespace pipegpu::compare
