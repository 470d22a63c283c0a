#include "solvers/cg.hpp"

#include <cmath>
#include <limits>

namespace pipegpu {

void Cg::prepare(const Problem& problem) {
  const double rows = problem.rows;
  if (problem.left.applied) {
    const bool normNeedsZ = problem.norm == Norm::preconditioned || problem.norm == Norm::natural;
    prepareRecurrence(problem, CG_VECTORS, 8,
                      {normNeedsZ ? 0 : SPLIT_CG_UPDATE_SUMS, SPLIT_CG_SUMS, false,
                       2 * problem.entries + 22 * rows});
  } else {
    const double vectorFlops = (problem.left.isDiagonal ? 18 : 16) * rows;
    prepareRecurrence(problem, CG_FUSED_VECTORS, 6,
                      {CG_UPDATE_SUMS, CG_SUMS, true, 2 * problem.entries + vectorFlops});
  }
  if (problem.norm == Norm::unpreconditioned) options_ |= PLAIN_NORM;
  if (problem.norm == Norm::natural) options_ |= NATURAL_NORM;
}

void Cg::start(bool xIsZero) {
  lanczos_.diagonal.clear();
  lanczos_.offDiagonal.clear();
  alpha_ = beta_ = 0;
  // r = b - Ax
  if (!xIsZero) apply(*problem_->matrix, {problem_->x}, work(CG_R));
  addMultiple(problem_->b, xIsZero ? 0 : -1, work(CG_R), work(CG_R));
  if (isSplit()) return advance();
  launch(Kernel::cgStart);
}

void Cg::advance() {
  // p = z + beta p,  q = w + beta q,  x += alpha p,  r -= alpha q;  sums r.r, p.q
  if (isSplit()) return launch(Kernel::splitCgUpdate, alpha_, beta_);
  // x += alpha p,  r -= alpha q,  p = Dr + beta p;  sums r.Dr and the norm
  launch(Kernel::cgUpdate);
}

void Cg::multiplyDirection() {
  Operator& matrix = *problem_->matrix;
  if (isSplit()) {
    // z = Mr,  w = Az;  sums r.z, z.z, z.w, z.q + p.w
    apply(*problem_->left.applied, work(CG_R), work(CG_Z));
    return launchFused(Kernel::splitCgMultiplyWithSums, matrix.begin(work(CG_Z), work(CG_W)));
  }
  // q = Ap;  sums p.q, q.Dr, q.Dq
  launchFused(Kernel::cgMultiplyWithSums, matrix.begin(work(CG_P), work(CG_Q)));
}

void Cg::iterateInWaves(int reach) {
  launch(Kernel::cgUpdateEdges, reach);
  launchFused(Kernel::cgUpdateAndMultiply, problem_->matrix->begin(work(CG_P), work(CG_Q)), reach);
}

void Cg::iterateInOneLaunch() {
  launchFused(Kernel::cgIterate, problem_->matrix->begin(work(CG_P), work(CG_Q)));
}

Real Cg::residualNorm(const Real* sums) const {
  const Norm norm = problem_->norm;
  if (norm == Norm::natural) return std::sqrt(std::abs(sums[isSplit() ? int{SPLIT_CG_RZ} : CG_RZ]));
  if (!isSplit()) return std::sqrt(sums[CG_NORM]);
  return std::sqrt(sums[norm == Norm::preconditioned ? SPLIT_CG_ZZ : SPLIT_CG_RR]);
}

// p.Ap for p = z + beta p, before that p is formed. Chronopoulos and Gear, whom the paper follows,
// shorten it by orthogonality. In full it holds for an inexact or unsymmetric preconditioner too.
Real Cg::splitCurvature(const Real* sums, Real beta) const {
  if (iteration_ == 0) return sums[SPLIT_CG_ZW];
  if (problem_->variant == Variant::paper)
    return sums[SPLIT_CG_ZW] - beta * sums[SPLIT_CG_RZ] / alpha_;
  return sums[SPLIT_CG_ZW] + beta * (sums[SPLIT_CG_CROSS] + beta * sums[SPLIT_CG_OLD_PQ]);
}

ShortRecurrence::MaybeEnding Cg::judgeDirection(const Real* sums) {
  const Real rz = sums[isSplit() ? int{SPLIT_CG_RZ} : CG_RZ];
  const Real beta = iteration_ == 0 ? 0 : rz / rz_;
  const Real pq = isSplit() ? splitCurvature(sums, beta) : sums[CG_PQ];
  const int splitNorm = problem_->norm == Norm::unpreconditioned ? SPLIT_CG_RR : SPLIT_CG_ZZ;
  const Real squaredNorm = sums[isSplit() ? splitNorm : CG_NORM];
  if (!std::isfinite(rz) || !std::isfinite(pq)) return Ending::notFinite;
  if (iteration_ == 0) {  // as in PETSc, negative definite is as good as positive
    step_.rzSign = std::copysign(Real{1}, rz);
    step_.pqSign = std::copysign(Real{1}, pq);
    firstSquaredNorm_ = squaredNorm;
  }

  const bool rzHolds = rz * step_.rzSign > 0;
  if (!rzHolds || pq * step_.pqSign <= 0) {
    // Once the residual has vanished, zeros and signs are rounding or underflow.
    constexpr Real epsilon = std::numeric_limits<Real>::epsilon();
    if (squaredNorm <= epsilon * epsilon * firstSquaredNorm_) return Ending::exactSolution;
    ++iteration_;  // PETSc counts the iteration that it could not finish
    return rzHolds ? Ending::indefiniteMatrix : Ending::indefinitePreconditioner;
  }
  if (problem_->keepsSpectrum) extendLanczos(rz / pq, beta);
  rz_ = rz;
  alpha_ = rz / pq;
  beta_ = beta;
  return std::nullopt;
}

// T_kk = 1/alpha_k + beta_k/alpha_k-1,  T_k,k-1 = sqrt(beta_k)/alpha_k-1
void Cg::extendLanczos(Real alpha, Real beta) {
  lanczos_.diagonal.push_back(1 / alpha + (iteration_ == 0 ? 0 : beta / alpha_));
  if (iteration_ > 0) lanczos_.offDiagonal.push_back(std::sqrt(beta) / alpha_);
}

}  // namespace pipegpu
