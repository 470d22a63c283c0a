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
  // With a `bandwidth` from waveBandwidth(), the step also takes the next one's product.
  void extendBasis(int column, int count, int bandwidth);
  StepSums sumsOfStep(int index, int count) const;
  // x or GMRES_TEMP = x + M V y, for the right preconditioner M
  enum class Target { x, temp };
  void addCombination(const std::vector<Real>& y, Target target);
  // Adds that to x, and returns its length over x's. It spoils the basis.
  Real addAndMeasureCombination(const std::vector<Real>& y);

  int maxBlockLength() const { return slots_; }

 private:
  void layOutLedger();
  void runPass(Kernel pass, int column, int options, Real factor = 1);
  Real lengthOf(Memory base, Real factor, Vector term);
  void shareSums(SumRange /*none*/) override;
  void readSums(Offset end);
  Offset recordAt(int slot) const {
    return bankAt(grid_.groups, BANKS) + Offset{slot} * step_.pitch;
  }
  Vector ledgerAt(Offset at) { return ledger_.buffer().vector(at); }

  bool hasProduct_ = false;  // the last step's wave has done this one's
  int restart_ = 0;
  int capacity_ = 0;  // in columns; the same on all ranks
  // After the banks, the ledger has so many records, the partial dots and the coefficients.
  int slots_ = 1;
  Offset coefficientsAt_ = 0;
  std::vector<Real> copy_;  // of the ledger
  Real newest_[GMRES_PAIRS] = {};
};

}  // namespace pipegpu
