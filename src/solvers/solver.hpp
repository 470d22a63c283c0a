// What the three solvers share: work vectors, the preconditioned operator and the residual.
#pragma once

#include "solvers/cost_model.hpp"
#include "solvers/problem.hpp"

namespace pipegpu {

class Solver {
 public:
  virtual ~Solver() = default;

  // Takes all the device memory that solve() needs, and talks to no other rank. The problem must
  // outlive the solve; its vectors, test and global sum may be set after this call.
  virtual void prepare(const Problem& problem) = 0;
  virtual Outcome solve() = 0;
  virtual IterationCost iterationCost() const = 0;

  // Whether the problem's x is the current iterate while the stopping test runs.
  virtual bool xIsCurrent() const { return true; }
  // Otherwise this forms the iterate, in a vector that is valid until the solver goes on.
  virtual Vector currentIterate() { return {problem_->x}; }

  // Whether the last solve enqueued blocks of iterations.
  bool runsAhead() const { return runsAhead_; }
  // Whether any of its iterations ran as a wave.
  bool tookWaves() const { return tookWaves_; }
  const Grid& grid() const { return grid_; }

 protected:
  // `workPerRow` is the cost of a launch's vector work, counted in matrix entries.
  void prepareVectors(const Problem& problem, int count, double workPerRow);
  // Starts a solve: by then the matrix has its layout.
  void shareRows();
  Vector work(int index) const { return work_.vector(static_cast<Offset>(index) * grid_.stride); }
  Device& device() const { return *problem_->device; }
  int iterationLimit() const { return problem_->stop->iterationLimit(); }

  // Kernels rely on the padding of work vectors being zero, and a NaN spoils it.
  void distrustPadding() { paddingIsZero_ = false; }
  void trustPadding() { paddingIsZero_ = true; }
  void restorePadding();

  // y = Ax
  void apply(Operator& map, Vector x, Vector y);
  // target = base + factor * term
  void addMultiple(Memory base, Real factor, Vector term, Vector target);
  // target = b - Ax, preconditioned from the left unless that is fused
  void formResidual(bool xIsZero, Vector target, Vector scratch);
  // Begins y = Kx for the preconditioned operator K, whose fused diagonals are the kernels' job:
  // with one on the right, `hat` must hold Dx. An applied right preconditioner leaves Mx there.
  PendingProduct beginPreconditioned(Vector x, Vector hat, Vector y, Vector scratch);

  // The reach for the next iteration's kernels of host_waves.h, or zero if it should take the plain
  // ones. A wave spares a second read of so many `vectors`. `norm` is the latest residual's.
  int waveReach(int vectors, Real norm);

  // How many iterations to enqueue before the next read, from the rate of convergence so far.
  int blockLength(int iteration, Real firstNorm, Real norm) const;

  const Problem* problem_ = nullptr;
  Grid grid_{};
  int options_ = 0;  // for the kernels
  bool runsAhead_ = false;
  Buffer work_;

 private:
  bool isFullyFused() const;

  RowShares shares_;
  double workPerRow_ = 0;
  bool paddingIsZero_ = true;
  bool tookWaves_ = false;
};

}  // namespace pipegpu
