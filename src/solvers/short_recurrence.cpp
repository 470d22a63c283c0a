#include "solvers/short_recurrence.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

namespace pipegpu {

void ShortRecurrence::prepareRecurrence(const Problem& problem) {
  prepareVectors(problem, recurrence_.vectors, recurrence_.workPerRow);
  ledger_.prepare(problem, grid_.groups, 2L * MAX_SUMS);  // see carryAt()
  const Sequence& iteration = *recurrence_.iteration;
  directionSums_ = describeStage(iteration[iteration.length() - 1], {}).sums.end;
}

Outcome ShortRecurrence::solve() {
  shareRows();
  restorePadding();
  distrustPadding();  // in case of an exception
  iteration_ = recorded_ = 0;
  doubtedNorm_.reset();
  refutingNorm_ = std::numeric_limits<Real>::infinity();
  Ending ending = iterateFrom(problem_->guessIsZero);
  // A sum that is mere rounding can be zero by chance. Only a fresh start's breakdown is final.
  while (doubtedNorm_ || (ending == Ending::breakdown && iteration_ > firstIteration_)) {
    ending = iterateFrom(false);
  }
  if (ending != Ending::notFinite) trustPadding();
  return {ending, iteration_, (iteration_ + 1) * recurrence_.flopsPerIteration};
}

Ending ShortRecurrence::iterateFrom(bool xIsZero) {
  firstIteration_ = iteration_;
  nullGain_ = {};
  step_ = {};
  step_.options = options_ | FIRST_DIRECTION;
  outlook_ = Outlook::unknown;
  if (const std::optional<Real> norm = doubtedNorm_ ? trueNormAlone() : std::nullopt) {
    norm_ = *norm;
    if (const MaybeEnding ending = judgeClaim()) return *ending;
  }
  start(xIsZero);
  return runsAhead() ? iterateAhead() : iterateStepwise();
}

Ending ShortRecurrence::iterateStepwise() {
  for (bool hasProduct = false;; ++iteration_) {
    if (const MaybeEnding ending = finishIteration(hasProduct)) return *ending;
    moveToNextBank();
    const int bandwidth =
        iteration_ + 1 >= iterationLimit() ? 0 : waveBandwidth(4, norm_);  // x, r, p, Ap
    hasProduct = bandwidth > 0;
    hasProduct ? run(*recurrence_.iteration, 0, recurrence_.iteration->length(), bandwidth)
               : advance();
  }
}

// Tests the new residual, and sees that the direction is turned, multiplied and sound.
ShortRecurrence::MaybeEnding ShortRecurrence::finishIteration(bool hasProduct) {
  if (!hasProduct && !looksBeforeProduct()) {
    multiplyDirection();
    hasProduct = true;
  }
  const Real* sums =
      ledger_.totals(step_.bank, hasProduct ? directionSums_ : recurrence_.residualSums);
  if (const MaybeEnding ending = judgeResidual(sums)) return ending;
  if (recurrence_.turn && sums[SUM_UNTURNED] != 0) {
    run(*recurrence_.turn);
    hasProduct = false;
  }
  if (!hasProduct) multiplyDirection();
  return judgeDirection(ledger_.totals(step_.bank, directionSums_));
}

// A look at the residual spares the last product. It is worth a read and a global sum of its own
// where those are free, or the end is near. The caller's code is never run in vain.
bool ShortRecurrence::looksBeforeProduct() const {
  const bool isFree = device().traits().isHost() && problem_->globalSum->isLocal();
  const bool mayEnd = outlook_ != Outlook::goesOn || problem_->isWatched;
  return isFree || outlook_ == Outlook::needsLook || iteration_ >= iterationLimit() ||
         ((problem_->visitsHost || !problem_->matrix->ownBlock()) && mayEnd);
}

Ending ShortRecurrence::iterateAhead() {
  multiplyDirection();
  for (;;) {
    if (const MaybeEnding ending = finishIteration(true)) return *ending;

    const int judgedBank = step_.bank;
    const int remaining = iterationLimit() - iteration_;
    const int length = runsInOneLaunch() ? std::min<int>(MAX_RUN_AHEAD, remaining)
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
  }
}

void ShortRecurrence::enqueueBlock(int length) {
  // The margin covers the rounding of the squares: the queue may pause early, but never late.
  constexpr Real margin = 1 + 16 * std::numeric_limits<Real>::epsilon();
  const Thresholds thresholds = problem_->stop->thresholds();
  step_.lowest = thresholds.converged * thresholds.converged * margin;
  step_.highest = thresholds.diverged * thresholds.diverged / margin;
  moveToNextBank();
  runBlock(*recurrence_.iteration, length, true);
}

void ShortRecurrence::moveToNextBank() {
  step_.options = options_;
  step_.bank = 1 - step_.bank;
}

ShortRecurrence::MaybeEnding ShortRecurrence::judgeResidual(const Real* sums) {
  const MaybeEnding flaw = noteResidual(sums);
  norm_ = residualNorm(sums);
  if (const MaybeEnding ending = doubtedNorm_ ? judgeClaim() : std::nullopt) return ending;
  if (!std::isfinite(norm_)) return Ending::notFinite;
  if (flaw) return flaw;
  if (iteration_ == 0) firstNorm_ = norm_;
  const Real reported = problem_->norm == Norm::none ? 0 : norm_;
  if (iteration_ == recorded_) problem_->stop->record(recorded_++, reported);
  const Verdict verdict = problem_->stop->test(iteration_, reported);
  if (verdict == Verdict::converged && problem_->norm != Norm::none && doubtsConvergence()) {
    doubtedNorm_ = std::max(norm_, problem_->stop->thresholds().converged);
  }
  if (verdict != Verdict::goOn) return Ending::tested;
  if (iteration_ >= iterationLimit()) return Ending::iterationLimit;
  return judgeTurn(sums);
}

// norm_ is the true residual. If it contradicts the updated one, go on for as long as that helps.
ShortRecurrence::MaybeEnding ShortRecurrence::judgeClaim() {
  if (norm_ <= 2 * *std::exchange(doubtedNorm_, std::nullopt)) return Ending::tested;
  if (norm_ > std::exchange(refutingNorm_, norm_) / 2) return Ending::breakdown;
  return std::nullopt;
}

ShortRecurrence::MaybeEnding ShortRecurrence::judge(const Real* sums) {
  const MaybeEnding ending = judgeResidual(sums);
  return ending ? ending : judgeDirection(sums);
}

}  // namespace pipegpu
