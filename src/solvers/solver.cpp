#include "solvers/solver.hpp"

#include <algorithm>
#include <cmath>

#include "device/grid.hpp"

namespace pipegpu {

void Solver::prepareVectors(const Problem& problem, int count, double workPerRow) {
  problem_ = &problem;
  tookWaves_ = false;
  if (problem.rows != grid_.rows && work_.bytes() > 0) distrustPadding();
  // A vector that visits the host returns to the caller's core each iteration. So other threads
  // pay only from about eight times the usual work.
  const double discount = problem.visitsHost && device().traits().isHost() ? 8 : 1;
  const double work = problem.entries + workPerRow * problem.rows;
  grid_ = planGrid(device().traits(), problem.rows, work / discount);
  workPerRow_ = workPerRow;
  shares_.reserve(grid_);
  work_.reserve(device(), static_cast<std::size_t>(count) * grid_.stride);

  options_ = (problem.left.isDiagonal ? SCALES_LEFT : 0) |
             (problem.right.isDiagonal ? SCALES_RIGHT : 0) |
             (problem.right.applied ? APPLIES_RIGHT : 0) |
             (problem.variant == Variant::paper ? PAPER_FORM : 0);
  // On the host a launch is a call and a read is a load, so there is no latency to hide.
  runsAhead_ =
      problem.mayRunAhead && !problem.isWatched && !device().traits().isHost() && isFullyFused();
}

void Solver::shareRows() {
  constexpr double vectorShare = 0.4;  // vector work needs no gathers, so its entries cost less
  const DeviceMatrix* block = problem_->matrix->ownBlock();
  if (block) grid_ = shares_.balance(grid_, block->costsBeforeTile(), vectorShare * workPerRow_);
}

bool Solver::isFullyFused() const {
  const Problem& problem = *problem_;
  return problem.matrix->isOneLaunch() && !problem.left.applied && !problem.right.applied &&
         !problem.composed;
}

int Solver::waveReach(int vectors, Real norm) {
  // With less than this, a group's vectors stay in its core's cache anyway.
  constexpr double fewestBytes = 5e5;
  if (double{sizeof(Real)} * vectors * grid_.groupRows < fewestBytes) return 0;
  if (!device().traits().isHost() || !isFullyFused() || !problem_->globalSum->isLocal()) return 0;
  // A wave multiplies before its residual is tested, which is a waste if that converges.
  if (norm < 4 * problem_->stop->thresholds().converged) return 0;
  const DeviceMatrix* block = problem_->matrix->ownBlock();
  const int reach = block ? block->reach() : 0;
  if (reach == 0 || reach > grid_.groupRows / 4) return 0;  // the edges would be most of the rows
  tookWaves_ = true;
  return reach;
}

void Solver::restorePadding() {
  if (!paddingIsZero_) device().clear(work_);
  paddingIsZero_ = true;
}

void Solver::apply(Operator& map, Vector x, Vector y) {
  finishProduct(device(), grid_, map.begin(x, y), y);
}

void Solver::addMultiple(Memory base, Real factor, Vector term, Vector target) {
  device().launch(Kernel::addMultiple, grid_.groups, grid_, base, factor, term.memory, term.offset,
                  target.memory, target.offset);
}

void Solver::formResidual(bool xIsZero, Vector target, Vector scratch) {
  Operator* left = problem_->left.applied;
  const Vector residual = left ? scratch : target;
  if (!xIsZero) apply(*problem_->matrix, {problem_->x}, residual);
  addMultiple(problem_->b, xIsZero ? 0 : -1, residual, residual);
  if (left) apply(*left, residual, target);
}

PendingProduct Solver::beginPreconditioned(Vector x, Vector hat, Vector y, Vector scratch) {
  const Problem& problem = *problem_;
  if (problem.right.applied) apply(*problem.right.applied, x, hat);
  if (problem.composed) return problem.composed->begin(x, y);
  const Vector source = problem.right.applied || problem.right.isDiagonal ? hat : x;
  if (!problem.left.applied) return problem.matrix->begin(source, y);
  apply(*problem.matrix, source, scratch);
  return problem.left.applied->begin(scratch, y);
}

int Solver::blockLength(int iteration, Real firstNorm, Real norm) const {
  constexpr int granule = 4;  // few distinct lengths, so that a back end can replay its batches
  const Real threshold = problem_->stop->thresholds().converged;
  double length = MAX_RUN_AHEAD;
  if (threshold > firstNorm * std::numeric_limits<Real>::epsilon()) {
    length = std::min<double>(length, 2.0 * iteration + 2 * granule);
    if (norm < firstNorm) {
      length = std::min<double>(
          length, iteration * std::log(threshold / norm) / std::log(norm / firstNorm));
    }
  }
  const int wanted = roundUp(static_cast<int>(std::max(1.0, std::ceil(length))), granule);
  return std::min(wanted, iterationLimit() - iteration);
}

}  // namespace pipegpu
