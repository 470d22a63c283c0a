// What was measured for one solver on one back end.
#pragma once

#include <algorithm>
#include <cstdint>
#include <string>
#include <vector>

namespace pipegpu::compare {

// `givenUp`: a search has stopped it, since it could no longer be the best.
enum class Ending { converged, diverged, error, unavailable, givenUp };

struct Run {
  std::string solver;
  std::string backend;  // "" for stock PETSc
  Ending ending = Ending::error;
  std::string reason;  // PETSc's converged reason, the error message, or why it was given up
  std::int64_t iterations = 0;
  double residual = 0;               // |b - Ax| / |b| by stock PETSc, the worst of all solves
  double tolerance = 0;              // what the options ask of that ratio
  double firstSeconds = 0;           // set-up and the first solve
  std::vector<double> solveSeconds;  // the later solves, ascending; none after a failure

  std::string preconditioner;
  std::vector<std::string> options;  // pairs of a name and a value, which override the user's

  // In a search
  bool usesBlockSize = false;  // that of -mat_block_size, which a program may not read
  double newValuesSeconds = 0;
  std::string device;  // whose kernels multiplied in the last solve; empty if PETSc's did

  bool isStock() const { return backend.empty(); }
  bool isDirect() const { return solver == "preonly"; }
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

inline std::string statusOf(const Run& run, bool isCorrect) {
  constexpr const char* words[] = {"inaccurate", "failed", "error", "unavailable", "given up"};
  return isCorrect ? "ok" : words[static_cast<int>(run.ending)];
}

// Stock PETSc's run comes first.
using Runs = std::vector<Run>;

}  // namespace pipegpu::compare
