#pragma once

#include "solvers/short_recurrence.hpp"
#include "solvers/tridiagonal.hpp"

namespace pipegpu {

// MINRES in three launches and two global sums an iteration; see kernels/solvers/minres.h.
class Minres final : public ShortRecurrence {
 public:
  // The preconditioned norm is sqrt(r.Mr). The lenient manner scales it to start at |Mr|, and after
  // the first residual takes the magnitude of a negative r.Mr.
  enum class Manner { strict, lenient };
  void configure(Manner manner) { isLenient_ = manner == Manner::lenient; }
  void prepare(const Problem& problem) override;
  TestedNorm testedNorm() const override;
  IterationCost iterationCost() const override { return minresCost; }
  const Tridiagonal& lanczos() const { return lanczos_; }

 private:
  bool survivesSurplusApplications() const override { return false; }  // they write to q
  void start(bool xIsZero) override;
  MaybeEnding noteResidual(const Real* sums) override;
  void noteMove(Real offDiagonal);
  Real residualNorm(const Real* sums) const override;
  bool doubtsConvergence() const override;
  std::optional<Real> trueNormAlone() override;
  MaybeEnding judgeTurn(const Real* sums) override;
  MaybeEnding judgeDirection(const Real* sums) override;

  bool isLenient_ = false;
  bool metNegativeRz_ = false;   // since the last start
  bool lookedSingular_ = false;  // at any time in this solve
  Real startNorm_ = 0;
  MinresMove move_{};  // the last one, as the device has made it
  Real alpha_ = 0;
  Real normScale_ = 1;
  Real squaredV_ = 0;  // v.v, of the last direction
  Real firstSquaredV_ = 0;
  Real roundingZZ_ = 0;  // a z.z that is no more than rounding
  // The parts along a null vector, if the first residual is that vector
  struct NullParts {
    Real v, lastV, w, lastW;
  } null_{};
  Tridiagonal lanczos_;
};

}  // namespace pipegpu
