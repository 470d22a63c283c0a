#include "solvers/gmres.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace pipegpu {
namespace {

const Real halfPrecision = std::sqrt(std::numeric_limits<Real>::epsilon());

// A step sums u.Ku before it normalises u. With such a u.u, that is in range if Kv.Kv is.
bool isModerate(Real squaredNorm) {
  static const Real largest = std::sqrt(std::numeric_limits<Real>::max());
  return squaredNorm < largest && squaredNorm > 1 / largest;
}

}  // namespace

void Gmres::prepare(const Problem& problem) {
  const bool isPaper = problem.variant == Variant::paper;
  small_ = isPaper ? static_cast<LeastSquares*>(&simpler_) : &arnoldi_;
  prepareBasis(problem, settings_.restart, settings_.reorthogonalises && !isPaper);
}

Outcome Gmres::solve() {
  shareRows();
  iteration_ = 0;
  flops_ = 0;
  cycleIsOpen_ = false;
  normalises_ = problem_->visitsHost;
  refuted_.reset();
  rounding_ = 0;
  driftingCycles_ = 0;
  arnoldi_.forgetHessenberg();
  try {
    const Ending ending = iterate();
    return {ending, iteration_, flops_};
  } catch (...) {
    distrustPadding();
    throw;
  }
}

Ending Gmres::iterate() {
  StoppingTest& stop = *problem_->stop;
  Real norm = firstNorm_ = startBasis(problem_->guessIsZero);
  while (std::isfinite(norm)) {
    stop.record(iteration_, norm);
    if (norm == 0) return Ending::exactSolution;
    if (stop.test(iteration_, norm) != Verdict::goOn) return Ending::tested;
    if (iteration_ >= iterationLimit()) return Ending::iterationLimit;

    const CycleEnd end = runCycle(norm);
    cycleIsOpen_ = false;
    if (end == CycleEnd::notFinite) break;
    if (small_->columns() == 0) return Ending::nullVector;  // Kr = 0
    if (refuted_) {
      lastMove_ = addAndMeasureCombination(small_->coefficients());
    } else {
      addCombination(small_->coefficients(), Target::x);
    }
    rounding_ += small_->roundingBound();
    if (end == CycleEnd::stopped) return endOnEstimate(Ending::tested);
    if (end == CycleEnd::iterationLimit) return endOnEstimate(Ending::iterationLimit);
    if (end == CycleEnd::converged && estimateIsCertain()) return endOnEstimate(Ending::tested);
    if (end == CycleEnd::exhausted && problem_->norm == Norm::none) {
      return endOnEstimate(Ending::happyBreakdown);
    }

    const Real cycleNorm = norm;
    norm = startBasis(false);
    flops_ += 2 * problem_->entries + 4.0 * problem_->rows;
    if (!std::isfinite(norm)) break;
    if (const auto ending = judgeRestart(end, cycleNorm, norm)) return *ending;
  }
  return Ending::notFinite;
}

// Steps beyond the one that ends the cycle leave x alone, so the device needs no flag to stop.
Gmres::CycleEnd Gmres::runCycle(Real norm) {
  small_->beginCycle(
      norm, {(options_ & REORTHOGONALISE) != 0, problem_->isFlexible, settings_.happyTolerance});
  cycleIsOpen_ = true;
  normalises_ |= !isModerate(norm * norm);
  for (int column = 0;;) {
    const int room = makeRoomFor(column) - column;
    const bool takesOne = normalises_ || !runsAhead();
    const int wanted = takesOne ? 1 : blockLength(iteration_, firstNorm_, small_->residual());
    const int count = std::min({wanted, maxBlockLength(), room});
    const bool isLast = room == 1 || iteration_ + 1 >= iterationLimit();
    if (normalises_) normalise(column);
    if (settings_.beforeStep) settings_.beforeStep(column);
    extendBasis(column, count,
                isLast || normalises_ ? 0 : waveBandwidth(column, small_->residual()));
    for (int index = 0; index < count; ++index, ++column) {
      const double sweeps = options_ & REORTHOGONALISE ? 10 : 6;
      flops_ += 2 * problem_->entries + sweeps * (column + 1) * problem_->rows;
      if (const auto end = judgeStep(sumsOfStep(index, count))) return *end;
    }
  }
}

// As in PETSc, an estimate that ends the cycle is tested now and recorded, if at all, later.
std::optional<Gmres::CycleEnd> Gmres::judgeStep(StepSums sums) {
  using Growth = LeastSquares::Growth;
  if (!std::isfinite(sums.next[GMRES_NORM])) return CycleEnd::notFinite;
  const Growth growth = small_->append(sums.record, sums.next);
  if (growth == Growth::rejected) return CycleEnd::cut;
  ++iteration_;
  if (growth == Growth::cancelled) return CycleEnd::cut;
  if (!std::isfinite(small_->residual())) return CycleEnd::notFinite;

  const Verdict verdict = problem_->stop->test(iteration_, small_->residual());
  if (verdict == Verdict::converged) return CycleEnd::converged;
  if (verdict == Verdict::stopped) return CycleEnd::stopped;
  if (iteration_ >= iterationLimit()) return CycleEnd::iterationLimit;
  if (growth == Growth::exhausted) return CycleEnd::exhausted;
  if (small_->columns() == settings_.restart) return CycleEnd::full;
  if (!normalises_ && !isModerate(sums.next[GMRES_NORM])) {
    normalises_ = true;
    return CycleEnd::outOfRange;
  }
  problem_->stop->record(iteration_, small_->residual());
  return std::nullopt;
}

// The residual norm that the stopping test has accepted, or would have.
Real Gmres::claimedNorm() const {
  return std::max(small_->residual(), problem_->stop->thresholds().converged);
}

// A residual this small passes once restarts no longer help.
Real Gmres::attainableNorm() const {
  return halfPrecision * std::max(firstNorm_, problem_->stop->thresholds().reference);
}

// Arnoldi's estimate bounds the residual but for rounding. The paper's needs orthogonality too.
// The caller's operators are applied once more only to rule out a grossly wrong answer.
// The bound does not see a preconditioner amplify the rounding of a product. That tells once a
// basis has lost its orthogonality, in a cycle so long that a check costs little.
bool Gmres::estimateIsCertain() const {
  if (small_->columns() > GmresSettings().restart) return false;
  const Real allowed = std::max(claimedNorm(), problem_->visitsHost ? attainableNorm() : 0);
  return small_ == &arnoldi_ && small_->roundingBound() <= allowed;
}

std::optional<Ending> Gmres::judgeRestart(CycleEnd end, Real cycleNorm, Real norm) {
  const bool claims = end == CycleEnd::converged;
  if (claims && norm <= 2 * claimedNorm()) return endOnEstimate(Ending::tested);
  if (claims && (!refuted_ || norm < refuted_->byNorm / 2)) {
    refuted_ = {small_->residual(), norm};  // cycles go on for as long as they help
    return std::nullopt;
  }
  const bool fails = claims || breaksDown(end, cycleNorm, norm);
  const bool gainsNothing = norm > (1 + settings_.breakdownTolerance) * small_->residual();
  if (refuted_ && (fails || gainsNothing) && isAsGoodAsAttainable(norm)) return upholdClaim(norm);
  if (claims) problem_->stop->record(iteration_, norm);
  return fails ? std::optional(Ending::breakdown) : std::nullopt;
}

bool Gmres::breaksDown(CycleEnd end, Real cycleNorm, Real norm) {
  if (end == CycleEnd::outOfRange) return false;
  if (end == CycleEnd::full) {
    const Real drift = std::abs(norm - small_->residual());
    if (!settings_.breaksOnDrift || drift <= settings_.breakdownTolerance * cycleNorm ||
        norm <= problem_->stop->thresholds().converged) {
      return false;
    }
    // Where x has settled, and only rounding is left of the residual, it is chance whether an
    // estimate reaches the tolerance before its basis loses orthogonality. So a few more cycles
    // try, which keep that.
    constexpr int mostDriftingCycles = 3;
    if (small_ == &arnoldi_) options_ |= REORTHOGONALISE;
    const bool hasSettled = small_->roundingBound() <= halfPrecision * rounding_;
    return drift > rounding_ || !hasSettled || ++driftingCycles_ > mostDriftingCycles;
  }
  // A singular operator: the next cycle would be this one again.
  return norm > (1 - halfPrecision) * cycleNorm && norm > halfPrecision * firstNorm_;
}

// Either the tolerance asks for more than the arithmetic can attain, which PETSc's solvers let
// pass, or the operator is singular or not linear. Only in the first case has x settled.
bool Gmres::isAsGoodAsAttainable(Real norm) const {
  return norm <= attainableNorm() || lastMove_ <= std::sqrt(halfPrecision);
}

// The test repeats its verdict on the estimate, and the history gets the true norm.
Ending Gmres::upholdClaim(Real norm) {
  const Verdict verdict = problem_->stop->test(iteration_, refuted_->estimate);
  problem_->stop->record(iteration_, norm);
  return verdict == Verdict::goOn ? Ending::breakdown : Ending::tested;
}

Ending Gmres::endOnEstimate(Ending ending) {
  problem_->stop->record(iteration_, small_->residual());
  return ending;
}

Vector Gmres::currentIterate() {
  if (xIsCurrent()) return {problem_->x};
  addCombination(small_->coefficients(), Target::temp);
  return work(GMRES_TEMP);
}

}  // namespace pipegpu
