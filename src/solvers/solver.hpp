// What the solvers share: their interface, work vectors and the residual.
#pragma once

#include <optional>

#include "matrix/ordering.hpp"
#include "policy/cost_model.hpp"
#include "solvers/schedule.hpp"

namespace pipegpu {

class Solver : public Schedule {
 public:
  // Takes all the device memory that solve() needs, and talks to no other rank. The problem must
  // outlive the solve; its vectors and test may be set after this call.
  virtual void prepare(const Problem& problem) = 0;
  virtual Outcome solve() = 0;
  virtual IterationCost iterationCost() const = 0;
  virtual TestedNorm testedNorm() const { return {problem_->norm}; }
  // x.Ax / 2 - b.x at the latest iterate, if the recurrence knows it
  virtual std::optional<Real> objective() const { return std::nullopt; }

  // Whether the problem's x is the current iterate while the stopping test runs.
  virtual bool xIsCurrent() const { return true; }
  // Otherwise this forms the iterate, in a vector that is valid until the solver goes on.
  virtual Vector currentIterate() { return {problem_->x}; }

  // While the stopping test runs, the problem's operators may be replaced by equal ones, and its
  // vectors be put in another order. Then call these. Neither may follow running ahead.
  void shareRows();
  void reorderWork(const DeviceOrdering& ordering, Vector scratch);

 protected:
  // The work vectors that hold anything
  virtual int vectorsInUse() const { return vectors_; }
  // `workPerRow` is the cost of a launch's vector work, counted in matrix entries.
  void prepareVectors(const Problem& problem, int count, double workPerRow);
  int iterationLimit() const { return problem_->stop->iterationLimit(); }

  // Kernels rely on the padding of work vectors being zero, and a NaN spoils it.
  void distrustPadding() { paddingIsZero_ = false; }
  void trustPadding() { paddingIsZero_ = true; }
  void restorePadding();

  // target = base + factor * term
  void addMultiple(Memory base, Real factor, Vector term, Vector target);
  // target = b - Ax
  void formPlainResidual(bool xIsZero, Vector target);
  // The same, preconditioned from the left unless that is fused
  void formResidual(bool xIsZero, Vector target, Vector scratch);

  // How many iterations to enqueue before the next read, from the rate of convergence so far.
  int blockLength(int iteration, Real firstNorm, Real norm) const;

  int options_ = 0;  // for the kernels

 private:
  RowShares shares_;
  double workPerRow_ = 0;
  int vectors_ = 0;
  bool paddingIsZero_ = true;
};

}  // namespace pipegpu
