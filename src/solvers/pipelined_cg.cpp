#include "solvers/pipelined_cg.hpp"

#include <cmath>

namespace pipegpu {

void PipelinedCg::prepare(const Problem& problem) {
  const double vectorFlops = (problem.left.isDiagonal ? 18.0 : 16.0) * problem.rows;
  prepareRecurrence(
      problem, CG_VECTORS, 6,
      {&cgIteration, 1, 1, CG_UPDATE_SUMS, Kernel::cgTurn, 2 * problem.entries + vectorFlops});
}

void PipelinedCg::start(bool xIsZero) {
  startResidual(xIsZero);
  run(Kernel::cgStart);
}

Real PipelinedCg::residualNorm(const Real* sums) const {
  return std::sqrt(problem_->norm == Norm::natural ? std::abs(sums[CG_RZ]) : sums[CG_NORM]);
}

}  // namespace pipegpu
