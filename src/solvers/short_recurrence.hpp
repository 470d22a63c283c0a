#pragma once

#include <optional>

#include "solvers/null_gain.hpp"
#include "solvers/solver.hpp"

namespace pipegpu {

// Drives a solver whose iteration first yields a new residual and direction, and then multiplies
// that direction. The sums of both parts are read, and judged, together.
class ShortRecurrence : public Solver {
 public:
  Outcome solve() final;

 protected:
  using MaybeEnding = std::optional<Ending>;

  // Yields the first residual and direction, from x.
  virtual void start(bool xIsZero) = 0;

  // Takes in the scalars of the step that has yielded these sums. It ends the solve if they give no
  // norm that could be tested.
  virtual MaybeEnding noteResidual(const Real* /*sums*/) { return std::nullopt; }
  virtual Real residualNorm(const Real* sums) const = 0;
  // Whether a norm that has passed the test must be checked against the true residual.
  virtual bool doubtsConvergence() const { return nullGain_.looksSingular(); }
  // The true residual's norm, if that is to be had without the preconditioner that start() applies
  virtual std::optional<Real> trueNormAlone() { return std::nullopt; }
  // These look for a breakdown: in the residual's sums, and then in all of an iteration's. The
  // kernels pause wherever they end the solve.
  virtual MaybeEnding judgeTurn(const Real* /*sums*/) { return std::nullopt; }
  virtual MaybeEnding judgeDirection(const Real* sums) = 0;

  // What prepare() fills in, before it calls prepareRecurrence()
  struct Recurrence {
    const Sequence* iteration = nullptr;
    int residualEnd = 0;         // its stages up to here yield the residual,
    int directionBegin = 0;      // and those from here on multiply the direction
    int residualSums = 0;        // those that give the norm before the product
    std::optional<Kernel> turn;  // completes a direction whose predicted beta did not hold
    int vectors = 0;
    double workPerRow = 0, flopsPerIteration = 0;
  } recurrence_;
  void prepareRecurrence(const Problem& problem);
  void advance(int from = 0) { run(*recurrence_.iteration, from, recurrence_.residualEnd); }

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
  void multiplyDirection() {
    run(*recurrence_.iteration, recurrence_.directionBegin, recurrence_.iteration->length());
  }
  bool looksBeforeProduct() const;
  MaybeEnding judgeResidual(const Real* sums);
  MaybeEnding judgeClaim();
  MaybeEnding judge(const Real* sums);
  MaybeEnding finishIteration(bool hasProduct);

  int directionSums_ = 0;
  int recorded_ = 0;  // iterations in the history
  Real firstNorm_ = 0;
  Real norm_ = 0;
  std::optional<Real> doubtedNorm_;  // which the test has accepted, and the next start checks
  Real refutingNorm_ = 0;            // the true norm that last contradicted one
};

}  // namespace pipegpu
