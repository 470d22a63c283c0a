#include "petsc/ksp/stopping.hpp"

#include <algorithm>
#include <climits>
#include <limits>

namespace pipegpu {

int iterationsAllowed(KSP ksp, PetscInt done) {
  return static_cast<int>(std::min<PetscInt>(ksp->max_it - done, INT_MAX - 1));
}

Norm normOf(KSP ksp) {
  switch (ksp->normtype) {
    case KSP_NORM_NONE:
      return Norm::none;
    case KSP_NORM_UNPRECONDITIONED:
      return Norm::unpreconditioned;
    case KSP_NORM_NATURAL:
      return Norm::natural;
    default:
      return Norm::preconditioned;
  }
}

bool KspStoppingTest::isUnwatched(KSP ksp) {
  return ksp->numbermonitors == 0 && !ksp->err_hist &&
         (ksp->converged == KSPConvergedDefault || ksp->converged == KSPConvergedSkip);
}

void KspStoppingTest::show(int iteration, Real norm) {
  ksp_->its = first_ + iteration;
  ksp_->rnorm = norm;
  // A copy on a device comes back only when KSPBuildSolution() asks for it.
  if (!isUnwatched(ksp_) && x_.isInPlace()) x_.publish();
}

void KspStoppingTest::record(int iteration, Real norm) {
  show(iteration, norm);
  if (iteration == 0 && recorded_ > first_) return;
  recorded_ = first_ + iteration + 1;
  check(KSPLogResidualHistory(ksp_, norm));
  if (!isUnwatched(ksp_)) {
    callUsersCode([&] {
      const Override shown(ksp_->pc, trial ? trial->programsPc() : ksp_->pc);
      if (ksp_->err_hist) check(KSPLogErrorHistory(ksp_));
      check(KSPMonitor(ksp_, first_ + iteration, norm));
    });
    x_.reclaim();
  }
  if (afterCallbacks) afterCallbacks();
}

Verdict KspStoppingTest::test(int iteration, Real norm) {
  show(iteration, norm);
  const auto ask = [&] {
    check(ksp_->converged(ksp_, first_ + iteration, norm, &ksp_->reason, ksp_->cnvP));
  };
  if (isUnwatched(ksp_)) {
    ask();
  } else {
    callUsersCode(ask);
    x_.reclaim();
  }
  lastReason_ = std::exchange(ksp_->reason, KSP_CONVERGED_ITERATING);
  if (trial) trial->review(static_cast<int>(first_) + iteration, norm, lastReason_);
  if (isTruncated && first_ + iteration == 0) lastReason_ = KSP_CONVERGED_ITERATING;
  if (afterCallbacks) afterCallbacks();
  if (lastReason_ == KSP_CONVERGED_ITERATING) {
    if (beforeGoingOn) beforeGoingOn(iteration, norm);
    return Verdict::goOn;
  }
  return lastReason_ > 0 && lastReason_ != KSP_CONVERGED_ITS ? Verdict::converged
                                                             : Verdict::stopped;
}

Thresholds KspStoppingTest::thresholds() const {
  if (ksp_->converged != KSPConvergedDefault || ksp_->normtype == KSP_NORM_NONE) {
    return {0, std::numeric_limits<Real>::infinity(), 0};
  }
  return {ksp_->ttol, ksp_->divtol * ksp_->rnorm0, ksp_->rnorm0};
}

int KspStoppingTest::iterationLimit() const {
  const int allowed = iterationsAllowed(ksp_, first_);
  if (!isTruncated) return allowed;
  return static_cast<int>(
      std::max<PetscInt>(std::min<PetscInt>(allowed, ksp_->pc->mat->rmap->N - first_), 1 - first_));
}

void KspStoppingTest::conclude(const Outcome& outcome,
                               KSPConvergedReason indefinitePreconditioner) const {
  ksp_->its = first_ + outcome.iterations;
  KSPConvergedReason& reason = ksp_->reason;
  switch (outcome.ending) {
    case Ending::tested:
      reason = lastReason_;
      break;
    case Ending::iterationLimit:
      reason = KSP_DIVERGED_ITS;
      break;
    case Ending::exactSolution:
      reason = KSP_CONVERGED_ATOL;
      break;
    case Ending::happyBreakdown:
      reason = KSP_CONVERGED_HAPPY_BREAKDOWN;
      break;
    case Ending::breakdown:
      reason = KSP_DIVERGED_BREAKDOWN;
      break;
    case Ending::nullVector:
      reason = KSP_DIVERGED_NULL;
      break;
    case Ending::edgeOfRegion:
      reason = edgeOfRegionReason;
      break;
    case Ending::indefiniteMatrix:
      reason = indefiniteMatrixReason(ksp_);
      break;
    case Ending::indefinitePreconditioner:
      reason = indefinitePreconditioner;
      break;
    case Ending::notFinite:
      reason = KSP_DIVERGED_NANORINF;
      break;
  }
}

PetscErrorCode concludeNotFinite(KSP ksp) {
  const PetscReal infinite = std::numeric_limits<PetscReal>::infinity();
  PetscFunctionBegin;
  KSPCheckNorm(ksp, infinite);
  PetscFunctionReturn(PETSC_SUCCESS);
}

}  // namespace pipegpu
