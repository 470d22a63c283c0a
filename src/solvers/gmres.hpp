#pragma once

#include <functional>
#include <optional>

#include "solvers/gmres_basis.hpp"
#include "solvers/least_squares.hpp"

namespace pipegpu {

struct GmresSettings {
  int restart = 30;
  bool reorthogonalises = false;
  Real happyTolerance = 1e-30;
  Real breakdownTolerance = 0.1;
  bool breaksOnDrift = true;  // of a full cycle's estimate, by more than that tolerance
  std::function<void(int column)> beforeStep = nullptr;  // for a flexible problem
};

// Restarted GMRES, flexible or not: the cycles, and the decision of when to believe their residual
// estimate.
class Gmres final : public GmresBasis {
 public:
  void configure(const GmresSettings& settings) { settings_ = settings; }
  void prepare(const Problem& problem) override;
  IterationCost iterationCost() const override { return gmresCost; }
  Outcome solve() override;

  bool xIsCurrent() const override { return !cycleIsOpen_; }
  Vector currentIterate() override;
  const ArnoldiLeastSquares& arnoldi() const { return arnoldi_; }

 private:
  int vectorsInUse() const override { return basisAt(options_, small_->columns()) + 1; }
  enum class CycleEnd {
    full,        // every column was used
    cut,         // the basis could not go on, or its estimate has cancelled
    exhausted,   // the Krylov space holds the solution
    outOfRange,  // the next vector is too long or short to multiply as it is
    converged,
    stopped,
    iterationLimit,
    notFinite
  };

  Ending iterate();
  CycleEnd runCycle(Real norm);
  std::optional<CycleEnd> judgeStep(StepSums sums);
  std::optional<Ending> judgeRestart(CycleEnd end, Real cycleNorm, Real norm);
  bool breaksDown(CycleEnd end, Real cycleNorm, Real norm);
  bool isAsGoodAsAttainable(Real norm) const;
  Ending upholdClaim(Real norm);
  bool estimateIsCertain() const;
  Real claimedNorm() const;
  Real attainableNorm() const;
  Ending endOnEstimate(Ending ending);

  GmresSettings settings_;
  ArnoldiLeastSquares arnoldi_;
  SimplerLeastSquares simpler_;
  LeastSquares* small_ = &arnoldi_;

  int iteration_ = 0;
  double flops_ = 0;
  bool cycleIsOpen_ = false;
  bool normalises_ = false;  // each vector before its product, as the classical method does
  Real firstNorm_ = 0;
  Real rounding_ = 0;  // a bound on what the cycles so far have left of it in the residual
  int driftingCycles_ = 0;
  // The last estimate that the test accepted and the recomputed residual contradicted
  struct Refutation {
    Real estimate, byNorm;
  };
  std::optional<Refutation> refuted_;
  Real lastMove_ = 0;  // of x, relative to it, in the last cycle since
};

}  // namespace pipegpu
