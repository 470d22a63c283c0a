#include "solvers/gmres_basis.hpp"

#include <algorithm>
#include <cmath>

#include "device/grid.hpp"

namespace pipegpu {

void GmresBasis::prepareBasis(const Problem& problem, int columns, bool reorthogonalises) {
  prepareVectors(problem, GMRES_BASIS + columns + 1, 4 + std::min(columns, 30) / 2.0);
  step_.options = options_ | (reorthogonalises ? REORTHOGONALISE : 0);
  step_.pitch = roundUp<int>(GMRES_PAIRS + 2 * columns, 2 * MAX_SUMS);  // no shared cache lines
  slots_ = runsAhead_ ? std::min<int>(columns, MAX_RUN_AHEAD) : 1;
  step_.partialsAt = recordAt(slots_);
  coefficientsAt_ = step_.partialsAt + Offset{grid_.groups} * step_.pitch;
  copy_.resize(step_.partialsAt);
  ledger_.reserve(device(), coefficientsAt_ + columns);
}

Real GmresBasis::startBasis(bool xIsZero) {
  restorePadding();
  hasProduct_ = false;
  formResidual(xIsZero, work(GMRES_BASIS), work(GMRES_TEMP));
  launch(Kernel::gmresStart, grid_.groups);
  readSums(recordAt(0));
  return std::sqrt(newest_[GMRES_NORM]);
}

PendingProduct GmresBasis::beginProduct(int column) {
  const int u = GMRES_BASIS + column;
  return beginPreconditioned(work(u), work(GMRES_HAT), work(u + 1), work(GMRES_TEMP));
}

void GmresBasis::enqueueStep(int reach) {
  // w = Ku;  sums V'u, V'w, u.w
  if (!hasProduct_) launchFused(Kernel::gmresMultiplyWithDots, beginProduct(step_.column));
  launch(Kernel::gmresFinishDots, step_.finishingGroups);
  if (!problem_->globalSum->isLocal()) shareRecord();
  // v = (u - Vs) / alpha,  u = (w - Vz - tau v) / alpha;  sum u.u
  hasProduct_ = reach > 0;
  if (!hasProduct_) return launch(Kernel::gmresOrthogonalise, grid_.groups);
  launch(Kernel::gmresOrthogonaliseEdges, grid_.groups, reach);
  launchFused(Kernel::gmresOrthogonaliseAndMultiply, beginProduct(step_.column + 1), reach);
}

void GmresBasis::extendBasis(int column, int count, int reach) {
  const DeviceTraits& traits = device().traits();
  const int sums = GMRES_PAIRS + 2 * (column + count);
  const bool oneGroupFinishes = traits.shape == Shape::cpu || grid_.groups == 1;
  step_.finishingGroups =
      oneGroupFinishes ? 1 : ceilDivide(step_.pitch, traits.groupSize / traits.teamSize);
  step_.column = column;
  step_.recordAt = recordAt(0);
  if (!runsAhead_) {
    enqueueStep(reach);
  } else if (grid_.groups == 1) {
    launchFused(Kernel::gmresIterate, beginProduct(column), count);
  } else {
    device().beginBatch();
    for (; step_.column < column + count; ++step_.column, step_.recordAt += step_.pitch)
      enqueueStep(0);
    device().endBatch();
  }
  readSums(problem_->globalSum->isLocal() ? recordAt(count - 1) + sums : recordAt(0));
}

void GmresBasis::shareRecord() {
  const int count = GMRES_PAIRS + 2 * (step_.column + 1);
  Real* record = &copy_[step_.recordAt];
  device().read(ledger_.vector(step_.recordAt), record, count);
  problem_->globalSum->sum(record, count);
  device().write(ledger_.vector(step_.recordAt), record, count);
}

// Reads the start of the ledger, and totals the sums of the newest vector.
void GmresBasis::readSums(std::size_t count) {
  device().read(ledger_.vector(), copy_.data(), count);
  for (int s = 0; s < GMRES_PAIRS; ++s) {
    newest_[s] = totalOfParts(&copy_[s], grid_.groups, device().traits().teamSize);
  }
  if (!problem_->globalSum->isLocal()) problem_->globalSum->sum(newest_, GMRES_PAIRS);
  if (!std::isfinite(newest_[GMRES_NORM])) distrustPadding();
}

GmresBasis::StepSums GmresBasis::sumsOfStep(int index, int count) const {
  return {&copy_[recordAt(index)], index + 1 < count ? &copy_[recordAt(index + 1)] : newest_};
}

void GmresBasis::addCombination(const std::vector<Real>& y, Vector target) {
  device().write(ledger_.vector(coefficientsAt_), y.data(), y.size());
  step_.recordAt = coefficientsAt_;
  step_.column = static_cast<int>(y.size());
  Operator* right = problem_->right.applied;
  const Vector sum = right ? work(GMRES_TEMP) : target;
  launch(Kernel::gmresCombine, grid_.groups, int{right == nullptr}, problem_->x, sum.memory,
         sum.offset);
  if (right) {
    apply(*right, sum, work(GMRES_HAT));
    addMultiple(problem_->x, 1, work(GMRES_HAT), target);
  }
  if (!std::all_of(y.begin(), y.end(), [](Real value) { return std::isfinite(value); })) {
    distrustPadding();
  }
}

}  // namespace pipegpu
