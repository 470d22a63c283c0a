#include "solvers/classical_cg.hpp"

#include <cmath>

namespace pipegpu {

void ClassicalCg::prepare(const Problem& problem) {
  const bool normNeedsZ = problem.norm == Norm::preconditioned || problem.norm == Norm::natural;
  testsBeforePreconditioning_ = problem.visitsHost && !normNeedsZ;
  prepareRecurrence(problem, CLASSICAL_CG_VECTORS, 8,
                    {testsBeforePreconditioning_ ? int{CG_MOVE_SUMS} : CG_UPDATE_SUMS,
                     CLASSICAL_CG_SUMS, false, 2 * problem.entries + 14.0 * problem.rows});
}

void ClassicalCg::start(bool xIsZero) {
  startResidual(xIsZero);
  advance();
}

void ClassicalCg::advance() {
  // x += alpha p,  r -= alpha q;  sum r.r
  launch(Kernel::classicalCgMove);
  if (!testsBeforePreconditioning_) precondition();
}

// z = Mr;  sums r.z, z.z
void ClassicalCg::precondition() {
  launchFused(Kernel::classicalCgPrecondition,
              problem_->left.applied->begin(work(CG_R), work(CG_Z)));
}

void ClassicalCg::multiplyDirection() {
  if (!problem_->globalSum->isLocal()) ledger_.totals(step_.bank, CG_UPDATE_SUMS);
  // p = z + beta p
  launch(Kernel::classicalCgTurn);
  // q = Ap;  sum p.q
  launchFused(Kernel::classicalCgMultiply, problem_->matrix->begin(work(CG_P), work(CG_Q)));
}

Real ClassicalCg::residualNorm(const Real* sums) const {
  if (problem_->norm == Norm::natural) return std::sqrt(std::abs(sums[CG_RZ]));
  return std::sqrt(sums[problem_->norm == Norm::preconditioned ? int{CG_NORM} : CG_RR]);
}

ShortRecurrence::MaybeEnding ClassicalCg::judgeTurn(const Real* sums) {
  if (testsBeforePreconditioning_) {
    precondition();
    sums = ledger_.totals(step_.bank, CG_UPDATE_SUMS);
  }
  return judgeRz(sums[CG_RZ],
                 sums[problem_->norm == Norm::unpreconditioned ? int{CG_RR} : CG_NORM]);
}

}  // namespace pipegpu
