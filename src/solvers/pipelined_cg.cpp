#include "solvers/pipelined_cg.hpp"

#include <cmath>

namespace pipegpu {

void PipelinedCg::prepare(const Problem& problem) {
  const double vectorFlops = (problem.left.isDiagonal ? 18.0 : 16.0) * problem.rows;
  prepareRecurrence(problem, CG_VECTORS, 6,
                    {CG_UPDATE_SUMS, CG_SUMS, true, 2 * problem.entries + vectorFlops});
  if (problem.norm == Norm::unpreconditioned) options_ |= PLAIN_NORM;
  if (problem.norm == Norm::natural) options_ |= NATURAL_NORM;
}

void PipelinedCg::start(bool xIsZero) {
  startResidual(xIsZero);
  launch(Kernel::cgStart);
}

// x += alpha p,  r -= alpha q,  p = Dr + beta p;  sums r.Dr and the norm
void PipelinedCg::advance() { launch(Kernel::cgUpdate); }

void PipelinedCg::turn() { launch(Kernel::cgTurn); }

// q = Ap;  sums p.q, q.Dr, q.Dq
void PipelinedCg::multiplyDirection() {
  launchFused(Kernel::cgMultiplyWithSums, problem_->matrix->begin(work(CG_P), work(CG_Q)));
}

void PipelinedCg::iterateInWaves(int reach) {
  launch(Kernel::cgUpdateEdges, reach);
  launchFused(Kernel::cgUpdateAndMultiply, problem_->matrix->begin(work(CG_P), work(CG_Q)), reach);
}

void PipelinedCg::iterateInOneLaunch() {
  launchFused(Kernel::cgIterate, problem_->matrix->begin(work(CG_P), work(CG_Q)));
}

Real PipelinedCg::residualNorm(const Real* sums) const {
  return std::sqrt(problem_->norm == Norm::natural ? std::abs(sums[CG_RZ]) : sums[CG_NORM]);
}

}  // namespace pipegpu
