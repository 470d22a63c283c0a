#include "solvers/cg.hpp"

#include <cmath>
#include <limits>

namespace pipegpu {

void Cg::prepareRegion() {
  if (region_.radius == 0 || region_.isInPcNorm) return;
  direction_.reserve(device(), grid_.rows);
  parts_.resize(static_cast<std::size_t>(grid_.groups) * MAX_SUMS);
  bank_.reserve(device(), parts_.size());
}

void Cg::startResidual(bool xIsZero) {
  if (iteration_ == 0) lanczos_.clear(), descent_ = 0, inPcNorm_ = {}, isOnEdge_ = false;
  formPlainResidual(xIsZero, work(CG_R));
}

// As in PETSc, negative definite is as good as positive.
ShortRecurrence::MaybeEnding Cg::judgeRz(Real rz, Real squaredNorm) {
  constexpr Real epsilon = std::numeric_limits<Real>::epsilon();
  if (!std::isfinite(rz)) return Ending::notFinite;
  if (iteration_ == 0) {
    step_.rzSign = region_.rule == TrustRegion::Rule::plain ? std::copysign(Real{1}, rz) : 1;
    firstSquaredNorm_ = squaredNorm;
  }
  hasVanished_ = squaredNorm <= epsilon * epsilon * firstSquaredNorm_;
  if (rz * step_.rzSign <= 0) return failWith(Ending::indefinitePreconditioner);
  beta_ = iteration_ == firstIteration_ ? 0 : rz / rz_;
  rz_ = rz;
  return std::nullopt;
}

ShortRecurrence::MaybeEnding Cg::judgeDirection(const Real* sums) {
  const Real pq = sums[CG_PQ];
  if (!std::isfinite(pq)) return Ending::notFinite;
  if (iteration_ == 0)
    step_.pqSign = region_.rule == TrustRegion::Rule::plain ? std::copysign(Real{1}, pq) : 1;
  inPcNorm_.xp = beta_ * (inPcNorm_.xp + alpha_ * inPcNorm_.pp);
  inPcNorm_.pp = rz_ + beta_ * beta_ * inPcNorm_.pp;
  if (pq * step_.pqSign <= 0) {
    const bool goesToEdge = region_.rule != TrustRegion::Rule::nash || iteration_ == 0;
    if (region_.radius > 0 && goesToEdge && !hasVanished_)
      stepToEdge(lengthsInRegion(INFINITY), pq);
    return failWith(Ending::indefiniteMatrix);
  }
  const Real alpha = rz_ / pq;
  if (region_.radius > 0) {
    const Lengths lengths = lengthsInRegion(alpha);
    if (lengths.squareAfter(alpha) >= region_.radius * region_.radius)
      return stepToEdge(lengths, pq), ++iteration_, Ending::edgeOfRegion;
  }
  inPcNorm_.xx = inPcNorm_.squareAfter(alpha);
  nullGain_.turn(beta_);
  nullGain_.move(alpha);
  nullGain_.noteStretch(1 / alpha);
  if (problem_->keepsSpectrum && firstIteration_ == 0) {
    // T_kk = 1/alpha_k + beta_k/alpha_k-1,  T_k,k-1 = sqrt(beta_k)/alpha_k-1
    if (iteration_ == 0) alpha_ = alpha;  // beta is zero
    lanczos_.addRow(std::sqrt(beta_) / alpha_, 1 / alpha + beta_ / alpha_);
  }
  alpha_ = alpha;
  descent_ += alpha * rz_ / 2;
  return std::nullopt;
}

// Without a preconditioner the two norms are one, and the recurrences will do far from the edge.
Cg::Lengths Cg::lengthsInRegion(Real alpha) {
  const Problem& problem = *problem_;
  const bool areAlike = !problem.left.isDiagonal && !problem.left.applied && problem.guessIsZero &&
                        firstIteration_ == 0;
  if (region_.isInPcNorm ||
      (areAlike && inPcNorm_.squareAfter(alpha) < region_.radius * region_.radius / 4))
    return inPcNorm_;
  device().copy(direction_.vector(), work(CG_P), grid_.rows);
  Real dots[3];
  const Memory both[MAX_SUMS] = {problem.x, direction_.memory()};
  finishProductWithDots(device(), grid_, {}, problem.x, both, 1, bank_, parts_, dots);
  finishProductWithDots(device(), grid_, {}, direction_.memory(), both, 2, bank_, parts_, dots + 1);
  problem.globalSum->sum(dots, 3);
  return {dots[0], dots[1], dots[2]};
}

// The larger root of |x + step p| = radius
void Cg::stepToEdge(const Lengths& lengths, Real pq) {
  const auto [xx, xp, pp] = lengths;
  if (!(pp > 0)) return;
  const Real step = (std::sqrt(xp * xp + pp * (region_.radius * region_.radius - xx)) - xp) / pp;
  addMultiple(problem_->x, step, work(CG_P), {problem_->x});
  descent_ += step * (rz_ - step * pq / 2);
  isOnEdge_ = true;
}

std::optional<Real> Cg::lengthOfIterate() const {
  if (isOnEdge_) return region_.radius;
  return region_.isInPcNorm ? std::optional(std::sqrt(inPcNorm_.xx)) : std::nullopt;
}

std::optional<Real> Cg::objective() const {
  return problem_->guessIsZero ? std::optional(-descent_) : std::nullopt;
}

// Once the residual has vanished, zeros and signs are rounding or underflow.
Ending Cg::failWith(Ending ending) {
  if (hasVanished_) return Ending::exactSolution;
  ++iteration_;  // PETSc counts the iteration that it could not finish
  return ending;
}

}  // namespace pipegpu
