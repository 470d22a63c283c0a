// Runs a case with one side's solver, and judges each solve by its true residual.
#pragma once

#include <petscksp.h>

#include <vector>

#include "differential/case.hpp"

namespace pipegpu::differential {

enum class Side { stock, ours };
// A converged reason, by the true residual over the one asked for: up to 2, up to 10, or more.
// The middle one is no fault, but neither is the other side's refusal to call it converged.
enum class Result { solved, nearlySolved, falselyConverged, failed };

struct Solve {
  Result result = Result::failed;
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;  // stays so after a PETSc error
  PetscInt iterations = 0;
  double excess = 0;     // the true residual over the one asked for, in the norm that was tested
  bool departs = false;  // from stock's iterations, by more than 2% and than one

  // For a converged reason
  void judge(double overTolerance) {
    excess = overTolerance;
    result = excess <= 2    ? Result::solved
             : excess <= 10 ? Result::nearlySolved
                            : Result::falselyConverged;
  }
};

std::string optionsOf(const Case& drawn, Side side);

// One solve, and one more after each change. Collective on `comm`, which has the case's ranks.
std::vector<Solve> runTrial(const Case& drawn, Side side, MPI_Comm comm);

}  // namespace pipegpu::differential
