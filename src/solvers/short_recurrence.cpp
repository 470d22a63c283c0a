#include "solvers/short_recurrence.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace pipegpu {

void ShortRecurrence::prepareRecurrence(const Problem& problem, int vectors, double workPerRow,
                                        Plan plan) {
  prepareVectors(problem, vectors, workPerRow);
  ledger_.prepare(problem, grid_.groups);
  plan_ = plan;
}

Outcome ShortRecurrence::solve() {
  shareRows();
  restorePadding();
  distrustPadding();  // in case of an exception
  iteration_ = recorded_ = 0;
  Ending ending = iterateFrom(problem_->guessIsZero);
  // A sum that is mere rounding can be zero by chance. Only a fresh start's breakdown is final.
  for (int started = 0; ending == Ending::breakdown && iteration_ > started;) {
    started = iteration_;
    ending = iterateFrom(false);
  }
  if (ending != Ending::notFinite) trustPadding();
  return {ending, iteration_, (iteration_ + 1) * plan_.flopsPerIteration};
}

Ending ShortRecurrence::iterateFrom(bool xIsZero) {
  step_ = {};
  step_.options = options_;
  expectsConvergence_ = false;
  ledger_.reuse(step_.bank);
  start(xIsZero);
  return runsAhead_ ? iterateAhead() : iterateStepwise();
}

Ending ShortRecurrence::iterateStepwise() {
  const auto totals = [&](int count) {
    return ledger_.totals(step_.bank, count, plan_.kernelsReadTotals);
  };
  for (bool hasProduct = false;; ++iteration_) {
    const bool looksEarly = !hasProduct && looksBeforeProduct();
    if (looksEarly) {
      if (const MaybeEnding ending = judgeResidual(totals(plan_.residualSums))) return *ending;
    }
    if (!hasProduct) multiplyDirection();
    const Real* sums = totals(plan_.directionSums);
    if (const MaybeEnding ending = looksEarly ? judgeDirection(sums) : judge(sums)) return *ending;
    moveToNextBank();
    const bool isLast = iteration_ + 1 == problem_->maxIterations;
    const int reach = isLast ? 0 : waveReach(4, norm_);  // x, r, p and Ap
    hasProduct = reach > 0;
    hasProduct ? iterateInWaves(reach) : advance();
  }
}

// A look at the residual spares the last product. It is worth a read and a global sum of its own
// where those are free, or the end is near.
bool ShortRecurrence::looksBeforeProduct() const {
  const bool isFree = device().traits().isHost() && problem_->globalSum->isLocal();
  return plan_.residualSums > 0 &&
         (isFree || expectsConvergence_ || iteration_ == problem_->maxIterations);
}

Ending ShortRecurrence::iterateAhead() {
  multiplyDirection();
  for (;;) {
    if (const MaybeEnding ending = judge(ledger_.totals(step_.bank, plan_.directionSums)))
      return *ending;

    const int judgedBank = step_.bank;
    const int remaining = problem_->maxIterations - iteration_;
    const int length = grid_.groups == 1 ? std::min<int>(MAX_RUN_AHEAD, remaining)
                                         : blockLength(iteration_, firstNorm_, norm_);
    enqueueBlock(length);
    ledger_.readAll();

    // Slot i logged the sums of the iteration before it. The newest sums are still in their bank.
    int done = 1;
    for (++iteration_; done < length && ledger_.record(done)[RECORD_RAN] == 1;
         ++done, ++iteration_) {
      if (const MaybeEnding ending = judge(ledger_.record(done))) return *ending;
    }
    step_.bank = (judgedBank + done) % 2;
    ledger_.reuse(step_.bank);
  }
}

void ShortRecurrence::enqueueBlock(int length) {
  // The margin covers the rounding of the squares: the queue may pause early, but never late.
  constexpr Real margin = 1 + 16 * std::numeric_limits<Real>::epsilon();
  const Thresholds thresholds = problem_->stop->thresholds();
  step_.lowest = thresholds.converged * thresholds.converged * margin;
  step_.highest = thresholds.diverged * thresholds.diverged / margin;
  step_.slot = 0;
  if (grid_.groups == 1) {
    step_.iterations = length;
    moveToNextBank();
    return iterateInOneLaunch();
  }
  device().beginBatch();
  for (; step_.slot < length; ++step_.slot) {
    moveToNextBank();
    advance();
    multiplyDirection();
  }
  device().endBatch();
}

void ShortRecurrence::moveToNextBank() {
  step_.bank = 1 - step_.bank;
  ledger_.reuse(step_.bank);
}

ShortRecurrence::MaybeEnding ShortRecurrence::judgeResidual(const Real* sums) {
  norm_ = residualNorm(sums);
  if (!std::isfinite(norm_)) return Ending::notFinite;
  if (iteration_ == 0) firstNorm_ = norm_;
  const Real reported = problem_->norm == Norm::none ? 0 : norm_;
  if (iteration_ == recorded_) problem_->stop->record(recorded_++, reported);
  if (problem_->stop->test(iteration_, reported) != Verdict::goOn) return Ending::tested;
  if (iteration_ >= problem_->maxIterations) return Ending::iterationLimit;
  return std::nullopt;
}

ShortRecurrence::MaybeEnding ShortRecurrence::judge(const Real* sums) {
  const MaybeEnding ending = judgeResidual(sums);
  return ending ? ending : judgeDirection(sums);
}

}  // namespace pipegpu
