#pragma once

#include <vector>

#include "solvers/solver.hpp"

namespace pipegpu {

// The device's side of GMRES: builds a cycle's basis, in three launches a step, and combines it.
class GmresBasis : public Solver {
 protected:
  // The totals of one step, and the sums of the vector that it produced.
  struct StepSums {
    const Real* record;
    const Real* next;
  };

  void prepareBasis(const Problem& problem, int restart, bool reorthogonalises);
  // Collective. Grows the basis if step `column` needs it, and returns the columns that may be
  // filled before the next call.
  int makeRoomFor(int column);

  // Makes the preconditioned residual the first vector, and returns its norm.
  Real startBasis(bool xIsZero);
  // Scales the newest vector, that of step `column`, to unit length.
  void normalise(int column);
  // Takes `count` steps from `column` on, with one read. More than one needs runsAhead().
  // With a `reach` from waveReach(), the step also takes the next one's product.
  void extendBasis(int column, int count, int reach);
  StepSums sumsOfStep(int index, int count) const;
  // target = x + M V y, for the right preconditioner M
  void addCombination(const std::vector<Real>& y, Vector target);
  // Adds that to x, and returns its length over x's. It spoils the basis.
  Real addAndMeasureCombination(const std::vector<Real>& y);

  int maxBlockLength() const { return slots_; }

 private:
  template <class... More>
  void launch(Kernel kernel, int groups, const More&... more) {
    device().launch(kernel, groups, grid_, step_, work_.memory(), problem_->diagonal,
                    ledger_.memory(), more...);
  }
  template <class... More>
  void launchFused(Kernel kernel, const PendingProduct& product, const More&... more) {
    launch(kernel, grid_.groups, product.layout, product.values, product.indices, product.source,
           more...);
  }
  void layOutLedger();
  Real lengthOf(Memory base, Real factor, Vector term);
  PendingProduct beginProduct(int column);
  void enqueueStep(int reach);
  void shareRecord();
  void readSums(std::size_t count);
  Offset recordAt(int slot) const { return grid_.groups * MAX_SUMS + Offset{slot} * step_.pitch; }

  GmresStep step_{};
  bool hasProduct_ = false;  // the last step's wave has done this one's
  int restart_ = 0;
  int capacity_ = 0;  // in columns; the same on all ranks
  int slots_ = 1;
  Offset coefficientsAt_ = 0;
  Buffer ledger_;  // the norm's bank, `slots_` records, the partial dots, the coefficients
  std::vector<Real> copy_;
  Real newest_[GMRES_PAIRS] = {};
};

}  // namespace pipegpu
