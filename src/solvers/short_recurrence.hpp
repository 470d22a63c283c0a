#pragma once

#include <optional>

#include "solvers/ledger.hpp"
#include "solvers/null_gain.hpp"
#include "solvers/solver.hpp"

namespace pipegpu {

// Drives CG and BiCGStab. An iteration of either is advance(), which yields a new residual and
// direction, and then multiplyDirection(). The sums of both are read, and judged, together.
class ShortRecurrence : public Solver {
 public:
  Outcome solve() final;

 protected:
  using MaybeEnding = std::optional<Ending>;

  // Yields the first residual and direction, from x.
  virtual void start(bool xIsZero) = 0;
  virtual void advance() = 0;
  virtual void multiplyDirection() = 0;
  // Both of those, with the kernels of host_waves.h
  virtual void iterateInWaves(int /*reach*/) {}
  // Runs step_.iterations whole iterations in one launch of one group.
  virtual void iterateInOneLaunch() {}

  // Completes a direction whose predicted beta did not hold.
  virtual void turn() {}

  // Takes in the scalars of the update that has yielded these sums.
  virtual void noteUpdate(const Real* /*sums*/) {}
  virtual Real residualNorm(const Real* sums) const = 0;
  // These look for a breakdown: in the residual's sums, and then in all of an iteration's. The
  // kernels pause wherever they end the solve.
  virtual MaybeEnding judgeTurn(const Real* /*sums*/) { return std::nullopt; }
  virtual MaybeEnding judgeDirection(const Real* sums) = 0;

  struct Plan {
    int residualSums;  // those that give the norm before the product
    int directionSums;
    bool predictsBeta;
    double flopsPerIteration;
  };
  void prepareRecurrence(const Problem& problem, int vectors, double workPerRow, Plan plan);

  template <class... More>
  void launch(Kernel kernel, const More&... more) {
    device().launch(kernel, grid_.groups, grid_, step_, work_.memory(), problem_->diagonal,
                    problem_->x, ledger_.memory(), more...);
  }
  template <class... More>
  void launchFused(Kernel kernel, const PendingProduct& product, const More&... more) {
    launch(kernel, product.layout, product.values, product.indices, product.source, more...);
  }

  Step step_{};
  Ledger ledger_;
  NullGain nullGain_;
  int iteration_ = 0;
  int firstIteration_ = 0;  // since the last start from a true residual
  // What is known of the residual under way, before its sums are
  enum class Outlook { unknown, goesOn, needsLook } outlook_ = Outlook::unknown;

 private:
  Ending iterateFrom(bool xIsZero);
  Ending iterateStepwise();
  Ending iterateAhead();
  void enqueueBlock(int length);
  void moveToNextBank();
  bool looksBeforeProduct() const;
  MaybeEnding judgeResidual(const Real* sums);
  MaybeEnding judgeClaim();
  MaybeEnding judge(const Real* sums);
  MaybeEnding finishIteration(bool hasProduct);

  Plan plan_{};
  int recorded_ = 0;  // iterations in the history
  Real firstNorm_ = 0;
  Real norm_ = 0;
  std::optional<Real> doubtedNorm_;  // which the test has accepted, and the next start checks
  Real refutingNorm_ = 0;            // the true norm that last contradicted one
};

}  // namespace pipegpu
