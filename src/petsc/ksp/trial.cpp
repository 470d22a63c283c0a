#include "petsc/ksp/trial.hpp"

#include <cmath>
#include <limits>
#include <string_view>

#include "petsc/mat/entries.hpp"
#include "policy/substitution.hpp"

namespace pipegpu {
namespace {

constexpr int mostResumptions = 3;

// The residual is divided by this power of sqrt|D|.
int weightingOf(Norm norm, PC pc) {
  if (norm == Norm::unpreconditioned || hasType(pc, PCNONE)) return 0;
  return norm == Norm::natural ? 1 : 2;
}

// The residual below which a product says nothing. Where rounding alone leaves a large one, the
// program's preconditioner must say what becomes of the solve.
double noiseOf(Mat matrix, double terms, double reference) {
  constexpr double unitRounding = std::numeric_limits<Real>::epsilon();
  if (hasType(matrix, MATMFFD)) return std::sqrt(unitRounding) * terms;
  return std::min(8 * unitRounding * terms, std::pow(unitRounding, 0.625) * reference);
}

// An eigensolver amplifies the errors of its solves, in directions that the preconditioner sets.
// SLEPc's are known by their prefix, and get four more digits.
Real strictnessFor(KSP ksp) {
  const std::string_view prefix = asObject(ksp)->prefix ? asObject(ksp)->prefix : "";
  const bool isSlepcs =
      prefix == "st_" || (prefix.size() > 3 && prefix.substr(prefix.size() - 4) == "_st_");
  return isSlepcs ? 1e-4 : 1;
}

}  // namespace

void Trial::begin(int budget) {
  programsPc_ = ksp_->pc;
  budget_ = budget;
  resumptions_ = 0;
  hasSucceeded_ = false;
  forecast_ = {};
  Mat matrix = programsPc_->pmat;
  if (!product_) check(MatCreateVecs(matrix, diagonal_.out(), product_.out()));
  const std::pair stamp(asObject(matrix)->id, asObject(matrix)->state);
  if (std::exchange(stamp_, stamp) != stamp) check(MatGetDiagonal(matrix, diagonal_));

  ofGuess_.reset();
  if (ksp_->guess_zero) return;
  const auto& test = *static_cast<const KSPConvergedDefaultCtx*>(ksp_->cnvP);
  PetscReal rhsNorm = 0;
  check(VecNorm(ksp_->vec_rhs, NORM_2, &rhsNorm));
  if (test.initialrtol || test.mininitialrtol || rhsNorm == 0) ofGuess_ = measure();
}

void Trial::review(int iteration, Real norm, KSPConvergedReason& reason) {
  if (iteration == 0) {
    threshold_ = ksp_->ttol * strictnessFor(ksp_);
    ksp_->ttol = threshold_ * tightening_;
    if (reason > 0 && norm > ksp_->ttol) reason = KSP_CONVERGED_ITERATING;
  }
  forecast_.note(iteration, norm);
  if (reason == KSP_CONVERGED_ITERATING &&
      exceedsBudget(budget_, iteration, forecast_.iterationsLeft(ksp_->ttol)))
    reason = KSP_DIVERGED_ITS;
}

std::array<Trial::Norms, 3> Trial::measure() {
  callUsersCode([&] { check(MatMult(programsPc_->mat, ksp_->vec_sol, product_)); });
  const TrapsOff noTraps;
  const VecArray b(ksp_->vec_rhs, Access::read), x(ksp_->vec_sol, Access::read),
      product(product_, Access::read), diagonal(diagonal_, Access::read);
  std::array<Norms, 3> norms;
  for (std::size_t row = 0, rows = localSize(product_); row < rows; ++row) {
    const double size = std::abs(diagonal.data()[row]), inverse = 1 / size;
    const double r = b.data()[row] - product.data()[row], term = size * x.data()[row];
    Norms squares = {r * r, double{b.data()[row]} * b.data()[row], term * term};
    for (Norms& sum : norms) {
      sum = {sum.residual + squares.residual, sum.rhs + squares.rhs, sum.terms + squares.terms};
      squares = {squares.residual * inverse, squares.rhs * inverse, squares.terms * inverse};
    }
  }
  checkMpi(MPI_Allreduce(MPI_IN_PLACE, &norms, sizeof norms / sizeof(double), MPI_DOUBLE, MPI_SUM,
                         commOf(ksp_)));
  for (Norms& sum : norms)
    sum = {std::sqrt(sum.residual), std::sqrt(sum.rhs), std::sqrt(sum.terms)};
  return norms;
}

bool Trial::wantsMore(Norm tested) {
  if (ksp_->reason != KSP_CONVERGED_RTOL && ksp_->reason != KSP_CONVERGED_ATOL) return false;
  const int weighting = weightingOf(tested, programsPc_);
  const Norms norms = measure()[weighting];
  double reference = norms.rhs;
  if (ofGuess_) {
    const double first = (*ofGuess_)[weighting].residual;
    reference = reference > 0 ? std::min(reference, first) : first;
  }
  const double goal = strictnessFor(ksp_) * std::max<double>(ksp_->rtol * reference, ksp_->abstol) +
                      noiseOf(programsPc_->mat, norms.terms, reference);
  // Squares beyond the range of doubles prove nothing.
  if (!std::isnormal(norms.rhs + norms.terms) || !std::isfinite(goal + norms.residual)) {
    hasSucceeded_ = ksp_->rnorm == 0;
    return false;
  }
  hasSucceeded_ = norms.residual <= goal;
  if (ksp_->rnorm == 0 || norms.residual == 0) return false;
  const double enough = ksp_->rnorm * goal / norms.residual;
  if (tested != Norm::unpreconditioned || !hasSucceeded_)
    tightening_ = static_cast<Real>(std::clamp(0.7 * enough / threshold_, 1e-8, 1.0));
  ksp_->ttol = threshold_ * tightening_;
  return !hasSucceeded_ && ++resumptions_ <= mostResumptions;
}

}  // namespace pipegpu
