#include "solvers/bicgstab.hpp"

#include <cmath>
#include <limits>

namespace pipegpu {

void BiCgStab::prepare(const Problem& problem) {
  const bool needsHats = problem.right.isDiagonal || problem.right.applied || problem.left.applied;
  recurrence_.iteration = &bcgsIteration;
  recurrence_.residualEnd = recurrence_.directionBegin = bcgsIteration.after(Kernel::bcgsUpdate);
  recurrence_.residualSums = BCGS_UPDATE_SUMS;
  recurrence_.turn = Kernel::bcgsTurn;
  recurrence_.vectors = needsHats ? int{BCGS_VECTORS} : BCGS_PLAIN_VECTORS;
  recurrence_.workPerRow = 6;
  recurrence_.flopsPerIteration = 4 * problem.entries + 28.0 * problem.rows;
  prepareRecurrence(problem);
}

void BiCgStab::start(bool xIsZero) {
  formResidual(xIsZero, work(BCGS_R), work(BCGS_TEMP));
  run(Kernel::bcgsStart);
}

// The paper's r.r = s.s - (t.s)^2 / t.t can cancel to nothing. So it only says when to look at
// the recomputed norm early, and never ends a solve.
void BiCgStab::shareSums(SumRange halfStep) {
  constexpr Real margin = 2 * LEAST_UNCANCELLED;
  const Real* sums = ledger_.totals(halfStep.bank, halfStep.end);
  const Real predicted = std::sqrt(sums[BCGS_SS] - bcgsOmega(sums) * sums[BCGS_TS]);
  const Thresholds thresholds = problem_->stop->thresholds();
  const bool goesOn = bcgsStepKeeps(sums, margin) &&
                      (problem_->variant != Variant::paper || bcgsDropsLittle(sums, margin / 4)) &&
                      predicted > (1 + margin) * thresholds.converged &&
                      predicted < (1 - margin) * thresholds.diverged;
  outlook_ = goesOn ? Outlook::goesOn : Outlook::needsLook;
}

ShortRecurrence::MaybeEnding BiCgStab::noteResidual(const Real* sums) {
  if (iteration_ == firstIteration_ || sums[BCGS_SHOWN_TS] == 0) return std::nullopt;
  const Real omega = sums[BCGS_SHOWN_TS] / sums[BCGS_SHOWN_TT];
  nullGain_.move(alpha_, omega);
  nullGain_.turn(sums[BCGS_RHO] / rho_ * (alpha_ / omega));
  nullGain_.noteStretch(std::sqrt(sums[BCGS_SHOWN_TT] / sums[BCGS_SHOWN_SS]));
  return std::nullopt;
}

Real BiCgStab::residualNorm(const Real* sums) const { return std::sqrt(sums[BCGS_NORM]); }

ShortRecurrence::MaybeEnding BiCgStab::judgeDirection(const Real* sums) {
  if (iteration_ == 0) firstSquaredNorm_ = sums[BCGS_NORM];
  if (sums[BCGS_RHO] == 0 || sums[BCGS_V_SHADOW] == 0) {
    constexpr Real epsilon = std::numeric_limits<Real>::epsilon();
    const bool hasVanished = sums[BCGS_NORM] <= epsilon * epsilon * firstSquaredNorm_;
    return hasVanished ? Ending::exactSolution : Ending::breakdown;
  }
  if (!std::isfinite(sums[BCGS_RHO]) || !std::isfinite(sums[BCGS_V_SHADOW]))
    return Ending::notFinite;
  rho_ = sums[BCGS_RHO];
  alpha_ = rho_ / sums[BCGS_V_SHADOW];
  return std::nullopt;
}

}  // namespace pipegpu
