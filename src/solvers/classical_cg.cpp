#include "solvers/classical_cg.hpp"

#include <cmath>

namespace pipegpu {

void ClassicalCg::prepare(const Problem& problem) {
  const bool normNeedsZ = problem.norm == Norm::preconditioned || problem.norm == Norm::natural;
  // That spares the last application, for a sum of its own, which is free on the host of one rank.
  const bool looksFreely = problem.device->traits().isHost() && problem.globalSum->isLocal();
  testsBeforePreconditioning_ = (problem.visitsHost || looksFreely) && !normNeedsZ;
  recurrence_.iteration = &classicalCgIteration;
  recurrence_.directionBegin = classicalCgIteration.after(Kernel::classicalCgPrecondition);
  recurrence_.residualEnd = recurrence_.directionBegin - (testsBeforePreconditioning_ ? 1 : 0);
  recurrence_.residualSums = testsBeforePreconditioning_ ? CG_RR + 1 : CG_UPDATE_SUMS;
  recurrence_.vectors = CLASSICAL_CG_VECTORS;
  recurrence_.workPerRow = 8;
  recurrence_.flopsPerIteration = 2 * problem.entries + 14.0 * problem.rows;
  prepareRecurrence(problem);
  prepareRegion();
}

void ClassicalCg::start(bool xIsZero) {
  startResidual(xIsZero);
  advance();
}

Real ClassicalCg::residualNorm(const Real* sums) const {
  if (problem_->norm == Norm::natural) return std::sqrt(std::abs(sums[CG_RZ]));
  return std::sqrt(sums[problem_->norm == Norm::preconditioned ? int{CG_NORM} : CG_RR]);
}

ShortRecurrence::MaybeEnding ClassicalCg::judgeTurn(const Real* sums) {
  if (testsBeforePreconditioning_) {
    run(Kernel::classicalCgPrecondition);
    sums = ledger_.totals(step_.bank, CG_UPDATE_SUMS);
  }
  return judgeRz(sums[CG_RZ],
                 sums[problem_->norm == Norm::unpreconditioned ? int{CG_RR} : CG_NORM]);
}

}  // namespace pipegpu
