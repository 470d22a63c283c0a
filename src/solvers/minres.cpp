#include "solvers/minres.hpp"

#include <cmath>
#include <limits>

namespace pipegpu {

constexpr Real roundoff = std::numeric_limits<Real>::epsilon();

void Minres::prepare(const Problem& problem) {
  const bool keepsResidual = problem.norm == Norm::unpreconditioned;
  recurrence_.iteration = problem.left.applied ? &minresSplitIteration : &minresIteration;
  recurrence_.residualEnd = recurrence_.directionBegin = recurrence_.iteration->length() - 1;
  recurrence_.residualSums = keepsResidual ? MINRES_VQ : MINRES_RR;
  recurrence_.vectors = keepsResidual ? MINRES_VECTORS : MINRES_RESIDUAL;
  recurrence_.workPerRow = 7;
  recurrence_.flopsPerIteration =
      2 * problem.entries + (keepsResidual ? 27.0 : 22.0) * problem.rows;
  prepareRecurrence(problem);
}

void Minres::start(bool xIsZero) {
  if (iteration_ == 0) lanczos_.clear(), lookedSingular_ = false;
  formPlainResidual(xIsZero, work(MINRES_R));
  run(Kernel::minresStart);
  advance(1);
}

ShortRecurrence::MaybeEnding Minres::noteResidual(const Real* sums) {
  const Real rz = sums[MINRES_RZ], zz = sums[MINRES_ZZ];
  if (!std::isfinite(rz)) return Ending::notFinite;
  if (iteration_ == firstIteration_) {
    move_ = firstMinresMove(rz);
    null_ = {move_.overBeta, 0, 0, 0};
    if (iteration_ == 0) normScale_ = isLenient_ && rz > 0 ? std::sqrt(zz) * move_.overBeta : 1;
    if (iteration_ == 0) roundingZZ_ = 0;
    step_.factor = normScale_;
    startNorm_ = residualNorm(sums);
    metNegativeRz_ = false;
  } else {
    const Real offDiagonal = iteration_ == firstIteration_ + 1 ? 0 : move_.carry.beta;
    const Real stretch = std::hypot(alpha_, offDiagonal);
    roundingZZ_ = roundoff * stretch * stretch * squaredV_;
    nullGain_.noteStretch(stretch);
    if (problem_->keepsSpectrum && firstIteration_ == 0) lanczos_.addRow(offDiagonal, alpha_);
    move_ = nextMinresMove(move_.carry, alpha_, rz);
    noteMove(offDiagonal);
  }
  squaredV_ = zz * move_.overBeta * move_.overBeta;
  if (iteration_ == firstIteration_) firstSquaredV_ = squaredV_;
  // Without a definite M to bound them, the v can grow until they overflow.
  if (metNegativeRz_ && roundoff * squaredV_ > firstSquaredV_)
    return Ending::indefinitePreconditioner;
  if (rz > 0 || zz <= roundingZZ_) return std::nullopt;
  if (!isLenient_ || iteration_ == 0) return Ending::indefinitePreconditioner;
  metNegativeRz_ = true;
  return std::nullopt;
}

// The recurrences for v and w, with A = 0
void Minres::noteMove(Real offDiagonal) {
  const Real w = move_.overGamma * (null_.v - move_.delta * null_.w - move_.epsilon * null_.lastW);
  null_ = {-move_.overBeta * (alpha_ * null_.v + offDiagonal * null_.lastV), null_.v, w, null_.w};
  nullGain_.move(0, move_.tau * w);
  lookedSingular_ |= nullGain_.looksSingular();
}

Real Minres::residualNorm(const Real* sums) const {
  return problem_->norm == Norm::unpreconditioned ? std::sqrt(sums[MINRES_RR])
                                                  : normScale_ * move_.carry.phi;
}

TestedNorm Minres::testedNorm() const {
  if (problem_->norm != Norm::preconditioned) return {problem_->norm};
  return {Norm::natural, normScale_};
}

// PETSc takes the plain norm from the true residual. The other one can be off by epsilon times the
// square of the condition (Sleijpen, van der Vorst and Modersitzki), which one restart mends.
bool Minres::doubtsConvergence() const {
  if (iteration_ == firstIteration_) return false;
  const Real gap = roundoff * nullGain_.condition() * nullGain_.condition() * startNorm_;
  return problem_->norm == Norm::unpreconditioned || metNegativeRz_ || lookedSingular_ ||
         (firstIteration_ == 0 && gap > problem_->stop->thresholds().converged);
}

std::optional<Real> Minres::trueNormAlone() {
  if (problem_->norm != Norm::unpreconditioned || !problem_->left.applied) return std::nullopt;
  formPlainResidual(false, work(MINRES_R));
  run(Kernel::minresStart);
  return std::sqrt(ledger_.totals(step_.bank, MINRES_RR)[MINRES_RZ]);
}

// Here a z without a positive r.z is rounding, so the Krylov space is exhausted.
ShortRecurrence::MaybeEnding Minres::judgeTurn(const Real* sums) {
  if (sums[MINRES_RZ] > 0 || (metNegativeRz_ && sums[MINRES_RZ] < 0)) return std::nullopt;
  if (move_.carry.phi == 0 && !metNegativeRz_) return Ending::exactSolution;
  return move_.overGamma == 0 && iteration_ > firstIteration_ ? Ending::nullVector
                                                              : Ending::breakdown;
}

ShortRecurrence::MaybeEnding Minres::judgeDirection(const Real* sums) {
  alpha_ = minresAlpha(move_.carry, sums);
  if (!std::isfinite(alpha_)) return Ending::notFinite;
  return std::nullopt;
}

}  // namespace pipegpu
