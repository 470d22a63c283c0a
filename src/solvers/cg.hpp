#pragma once

#include <vector>

#include "solvers/short_recurrence.hpp"

namespace pipegpu {

// The Lanczos matrix of a solve, whose eigenvalues approach those of the preconditioned operator.
struct Tridiagonal {
  std::vector<Real> diagonal;
  std::vector<Real> offDiagonal;  // one fewer
};

// Conjugate gradients in two launches an iteration. With a diagonal preconditioner or none the
// kernels are those of kernels/cg.h; with an applied one, those of kernels/split_cg.h.
class Cg final : public ShortRecurrence {
 public:
  void prepare(const Problem& problem) override;
  IterationCost iterationCost() const override { return cgCost; }
  const Tridiagonal& lanczos() const { return lanczos_; }

 private:
  bool isSplit() const { return problem_->left.applied != nullptr; }

  void start(bool xIsZero) override;
  void advance() override;
  void multiplyDirection() override;
  void iterateInWaves(int reach) override;
  void iterateInOneLaunch() override;
  Real residualNorm(const Real* sums) const override;
  MaybeEnding judgeDirection(const Real* sums) override;

  Real splitCurvature(const Real* sums, Real beta) const;
  void extendLanczos(Real alpha, Real beta);

  // Of the last direction judged
  Real rz_ = 0;
  Real alpha_ = 0;
  Real beta_ = 0;
  Real firstSquaredNorm_ = 0;
  Tridiagonal lanczos_;
};

}  // namespace pipegpu
