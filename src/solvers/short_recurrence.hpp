#pragma once

#include <optional>

#include "solvers/ledger.hpp"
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
  virtual void iterateInWaves(int reach) = 0;
  // Runs step_.iterations whole iterations in one launch of one group.
  virtual void iterateInOneLaunch() = 0;

  virtual Real residualNorm(const Real* sums) const = 0;
  // Looks for a breakdown in an iteration's sums. The kernels pause wherever this ends the solve.
  virtual MaybeEnding judgeDirection(const Real* sums) = 0;

  struct Plan {
    int residualSums;  // those that give the norm before the product; 0 if there are none
    int directionSums;
    bool kernelsReadTotals;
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
  int iteration_ = 0;
  bool expectsConvergence_ = false;  // of the residual under way

 private:
  Ending iterateFrom(bool xIsZero);
  Ending iterateStepwise();
  Ending iterateAhead();
  void enqueueBlock(int length);
  void moveToNextBank();
  bool looksBeforeProduct() const;
  MaybeEnding judgeResidual(const Real* sums);
  MaybeEnding judge(const Real* sums);

  Plan plan_{};
  int recorded_ = 0;  // iterations in the history
  Real firstNorm_ = 0;
  Real norm_ = 0;
};

}  // namespace pipegpu
