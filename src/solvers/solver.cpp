#include "solvers/solver.hpp"

#include <algorithm>
#include <cmath>

#include "device/grid.hpp"
#include "policy/forecast.hpp"

namespace pipegpu {

void Solver::prepareVectors(const Problem& problem, int count, double workPerRow) {
  prepareSchedule(problem);
  if (problem.rows != grid_.rows && work_.bytes() > 0) distrustPadding();
  // Such a vector returns to the caller's core each iteration. So other threads pay only from about
  // eight times the usual work.
  const bool returns = problem.visitsHost || problem.hasSerialStage;
  const double discount = returns && device().traits().isHost() ? 8 : 1;
  const double work = problem.entries + workPerRow * problem.rows;
  grid_ =
      planGrid(device().traits(), problem.rows, work / discount,
               problem.matrix->onlyLaunches() && !problem.left.applied && !problem.right.applied);
  if ((problem.left.applied || problem.right.applied) && !returns)
    grid_ = withSpareGroups(device().traits(), grid_, work);
  workPerRow_ = workPerRow;
  vectors_ = count;
  shares_.reserve(grid_);
  work_.reserve(device(), static_cast<std::size_t>(count) * grid_.stride);

  options_ =
      (problem.left.isDiagonal ? SCALES_LEFT : 0) | (problem.right.isDiagonal ? SCALES_RIGHT : 0) |
      (problem.left.applied ? APPLIES_LEFT : 0) | (problem.right.applied ? APPLIES_RIGHT : 0) |
      (problem.norm == Norm::unpreconditioned ? PLAIN_NORM : 0) |
      (problem.norm == Norm::natural ? NATURAL_NORM : 0) |
      (problem.variant == Variant::paper ? PAPER_FORM : 0);
}

void Solver::shareRows() {
  constexpr double vectorShare = 0.4;  // vector work needs no gathers, so its entries cost less
  const DeviceMatrix* block = problem_->matrix->ownBlock();
  if (block) grid_ = shares_.balance(grid_, block->costsBeforeTile(), vectorShare * workPerRow_);
}

void Solver::reorderWork(const DeviceOrdering& ordering, Vector scratch) {
  for (int index = 0; index < vectorsInUse(); ++index) {
    ordering.toOrder(work(index), scratch);
    device().copy(work(index), scratch, grid_.rows);
  }
}

void Solver::restorePadding() {
  if (!paddingIsZero_) device().clear(work_);
  paddingIsZero_ = true;
}

void Solver::addMultiple(Memory base, Real factor, Vector term, Vector target) {
  device().launch(Kernel::addMultiple, {grid_.groups, problem_->staysOnCaller}, grid_, base, factor,
                  term.memory, term.offset, target.memory, target.offset);
}

void Solver::formPlainResidual(bool xIsZero, Vector target) {
  if (!xIsZero) apply(*problem_->matrix, {problem_->x}, target);
  addMultiple(problem_->b, xIsZero ? 0 : -1, target, target);
}

void Solver::formResidual(bool xIsZero, Vector target, Vector scratch) {
  Operator* left = problem_->left.applied;
  formPlainResidual(xIsZero, left ? scratch : target);
  if (left) apply(*left, scratch, target);
}

int Solver::blockLength(int iteration, Real firstNorm, Real norm) const {
  // Few distinct lengths let a back end replay its batches, but a surplus cycle costs far more.
  const int granule = problem_->left.applied || problem_->right.applied ? 1 : 4;
  const Real threshold = problem_->stop->thresholds().converged;
  double length = MAX_RUN_AHEAD;
  if (threshold > firstNorm * std::numeric_limits<Real>::epsilon()) {
    length = std::min<double>(length, 2.0 * iteration + std::max(3, 2 * granule));
    // The whole solve's rate, since a block hides the norms that a Forecast takes note of.
    if (norm < firstNorm)
      length = std::min(length, iterationsToGo(iteration, firstNorm, norm, threshold));
  }
  const int wanted = roundUp(static_cast<int>(std::max(1.0, std::ceil(length))), granule);
  return std::min(wanted, iterationLimit() - iteration);
}

}  // namespace pipegpu
