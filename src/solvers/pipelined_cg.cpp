#include "solvers/pipelined_cg.hpp"

#include <cmath>

namespace pipegpu {

void PipelinedCg::prepare(const Problem& problem) {
  const double vectorFlops = (problem.left.isDiagonal ? 18.0 : 16.0) * problem.rows;
  recurrence_.iteration = &cgIteration;
  recurrence_.residualEnd = recurrence_.directionBegin = cgIteration.after(Kernel::cgUpdate);
  recurrence_.residualSums = CG_UPDATE_SUMS;
  recurrence_.turn = Kernel::cgTurn;
  recurrence_.vectors = CG_VECTORS;
  recurrence_.workPerRow = 6;
  recurrence_.flopsPerIteration = 2 * problem.entries + vectorFlops;
  prepareRecurrence(problem);
  prepareRegion();
}

void PipelinedCg::start(bool xIsZero) {
  startResidual(xIsZero);
  run(Kernel::cgStart);
}

Real PipelinedCg::residualNorm(const Real* sums) const {
  return std::sqrt(problem_->norm == Norm::natural ? std::abs(sums[CG_RZ]) : sums[CG_NORM]);
}

}  // namespace pipegpu
