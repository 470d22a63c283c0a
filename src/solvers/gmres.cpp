#include "solvers/gmres.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace pipegpu {
namespace {

const Real halfPrecision = std::sqrt(std::numeric_limits<Real>::epsilon());

}  // namespace

void Gmres::prepare(const Problem& problem) {
  const bool isPaper = problem.variant == Variant::paper;
  small_ = isPaper ? static_cast<LeastSquares*>(&simpler_) : &arnoldi_;
  columns_ = std::clamp(problem.maxIterations, 1, settings_.restart);
  prepareBasis(problem, columns_, settings_.reorthogonalises && !isPaper);
}

Outcome Gmres::solve() {
  shareRows();
  iteration_ = 0;
  flops_ = 0;
  cycleIsOpen_ = false;
  refutingNorm_ = std::numeric_limits<Real>::infinity();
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
    if (iteration_ >= problem_->maxIterations) return Ending::iterationLimit;

    const CycleEnd end = runCycle(norm);
    cycleIsOpen_ = false;
    if (end == CycleEnd::notFinite) break;
    if (small_->columns() == 0) return Ending::nullVector;  // Kr = 0
    addCombination(small_->coefficients(), {problem_->x});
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
  small_->beginCycle(norm, settings_.reorthogonalises, settings_.happyTolerance);
  cycleIsOpen_ = true;
  for (int column = 0;;) {
    const int wanted = runsAhead_ ? blockLength(iteration_, firstNorm_, small_->residual()) : 1;
    const int count = std::min({wanted, maxBlockLength(), columns_ - column});
    const bool isLast = column + 1 == columns_ || iteration_ + 1 == problem_->maxIterations;
    extendBasis(column, count, isLast ? 0 : waveReach(column, small_->residual()));
    for (int index = 0; index < count; ++index, ++column) {
      const double sweeps = settings_.reorthogonalises ? 10 : 6;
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
  if (iteration_ >= problem_->maxIterations) return CycleEnd::iterationLimit;
  if (growth == Growth::exhausted) return CycleEnd::exhausted;
  if (small_->columns() == columns_) return CycleEnd::full;
  problem_->stop->record(iteration_, small_->residual());
  return std::nullopt;
}

// The residual norm that the stopping test has accepted, or would have.
Real Gmres::claimedNorm() const {
  return std::max(small_->residual(), problem_->stop->thresholds().converged);
}

// Arnoldi's estimate bounds the residual but for rounding. The paper's needs orthogonality too.
bool Gmres::estimateIsCertain() const {
  return small_ == &arnoldi_ && small_->roundingBound() <= claimedNorm();
}

std::optional<Ending> Gmres::judgeRestart(CycleEnd end, Real cycleNorm, Real norm) {
  if (end == CycleEnd::converged) return judgeClaim(norm);
  if (end == CycleEnd::full) {
    const bool hasDrifted =
        std::abs(norm - small_->residual()) > settings_.breakdownTolerance * cycleNorm;
    if (hasDrifted && norm > problem_->stop->thresholds().converged) return Ending::breakdown;
  } else if (norm > (1 - halfPrecision) * cycleNorm && norm > halfPrecision * firstNorm_) {
    return Ending::breakdown;  // a singular operator: the next cycle would be this one again
  }
  return std::nullopt;
}

// The test has accepted an estimate, and `norm` is the recomputed residual. If that contradicts
// it, cycles go on for as long as they help.
std::optional<Ending> Gmres::judgeClaim(Real norm) {
  if (norm <= 2 * claimedNorm()) return endOnEstimate(Ending::tested);
  if (norm < refutingNorm_ / 2) {
    refutingNorm_ = norm;
    return std::nullopt;
  }
  // Either the tolerance asks for more than the arithmetic can attain, which PETSc's solvers let
  // pass, or the operator is singular or not linear.
  const Real reference = std::max(firstNorm_, problem_->stop->thresholds().reference);
  problem_->stop->record(iteration_, norm);
  return norm <= halfPrecision * reference ? Ending::tested : Ending::breakdown;
}

Ending Gmres::endOnEstimate(Ending ending) {
  problem_->stop->record(iteration_, small_->residual());
  return ending;
}

Vector Gmres::currentIterate() {
  if (xIsCurrent()) return {problem_->x};
  addCombination(small_->coefficients(), work(GMRES_TEMP));
  return work(GMRES_TEMP);
}

}  // namespace pipegpu
