#include "solvers/cg.hpp"

#include <cmath>
#include <limits>

namespace pipegpu {

void Cg::startResidual(bool xIsZero) {
  if (iteration_ == 0) lanczos_.clear(), descent_ = 0;
  formPlainResidual(xIsZero, work(CG_R));
}

// As in PETSc, negative definite is as good as positive.
ShortRecurrence::MaybeEnding Cg::judgeRz(Real rz, Real squaredNorm) {
  constexpr Real epsilon = std::numeric_limits<Real>::epsilon();
  if (!std::isfinite(rz)) return Ending::notFinite;
  if (iteration_ == 0) {
    step_.rzSign = std::copysign(Real{1}, rz);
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
  if (iteration_ == 0) step_.pqSign = std::copysign(Real{1}, pq);
  if (pq * step_.pqSign <= 0) return failWith(Ending::indefiniteMatrix);
  const Real alpha = rz_ / pq;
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
