#pragma once

#include <optional>

#include "solvers/gmres_basis.hpp"
#include "solvers/least_squares.hpp"

namespace pipegpu {

struct GmresSettings {
  int restart = 30;
  bool reorthogonalises = false;
  Real happyTolerance = 1e-30;
  Real breakdownTolerance = 0.1;
};

// Restarted GMRES: the cycles, and the decision of when to believe their residual estimate.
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
  enum class CycleEnd {
    full,       // every column was used
    cut,        // the basis could not go on, or its estimate has cancelled
    exhausted,  // the Krylov space holds the solution
    converged,
    stopped,
    iterationLimit,
    notFinite
  };

  Ending iterate();
  CycleEnd runCycle(Real norm);
  std::optional<CycleEnd> judgeStep(StepSums sums);
  std::optional<Ending> judgeRestart(CycleEnd end, Real cycleNorm, Real norm);
  std::optional<Ending> judgeClaim(Real norm);
  bool estimateIsCertain() const;
  Real claimedNorm() const;
  Ending endOnEstimate(Ending ending);

  GmresSettings settings_;
  int columns_ = 0;
  ArnoldiLeastSquares arnoldi_;
  SimplerLeastSquares simpler_;
  LeastSquares* small_ = &arnoldi_;

  int iteration_ = 0;
  double flops_ = 0;
  bool cycleIsOpen_ = false;
  Real firstNorm_ = 0;
  Real refutingNorm_ = 0;  // the recomputed norm that last contradicted the estimate
};

}  // namespace pipegpu
