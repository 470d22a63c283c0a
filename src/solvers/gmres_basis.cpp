#include "solvers/gmres_basis.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "device/error.hpp"
#include "device/grid.hpp"

namespace pipegpu {

constexpr int firstColumns = 30;

void GmresBasis::prepareBasis(const Problem& problem, int restart, bool reorthogonalises) {
  const int expected = std::clamp(problem.maxIterations, 1, std::min(restart, firstColumns));
  restart_ = restart;
  capacity_ = std::clamp(capacity_, expected, restart);
  prepareVectors(problem, GMRES_BASIS + capacity_ + 1, 4 + expected / 2.0);
  step_.options = options_ | (reorthogonalises ? REORTHOGONALISE : 0);
  layOutLedger();
  ledger_.reserve(device(), coefficientsAt_ + capacity_);
}

void GmresBasis::layOutLedger() {
  step_.pitch = roundUp<int>(GMRES_PAIRS + 2 * capacity_, 2 * MAX_SUMS);  // no shared cache lines
  slots_ = runsAhead_ ? std::min<int>(capacity_, MAX_RUN_AHEAD) : 1;
  step_.partialsAt = recordAt(slots_);
  coefficientsAt_ = step_.partialsAt + Offset{grid_.groups} * step_.pitch;
  copy_.resize(step_.partialsAt);
}

// The stretches are the same whatever an earlier solve has left, so that results repeat.
int GmresBasis::makeRoomFor(int column) {
  int end = firstColumns;
  while (end <= column) end += end / 2;
  const int wanted = std::min({end, restart_, std::max(iterationLimit(), column + 1)});
  if (wanted <= capacity_) return wanted;

  const auto grown = [&](const Buffer& old, std::size_t kept, std::size_t count) {
    Buffer buffer = device().allocate(count * sizeof(Real));
    device().copy(buffer.vector(), old.vector(), kept);
    return buffer;
  };
  const int before = std::exchange(capacity_, wanted);
  std::exception_ptr failure;
  try {
    const auto vectors = [&](int columns) { return (GMRES_BASIS + columns + 1UL) * grid_.stride; };
    work_ = grown(work_, vectors(column), vectors(capacity_));
    layOutLedger();
    ledger_ = grown(ledger_, recordAt(0), coefficientsAt_ + capacity_);
  } catch (...) {
    failure = std::current_exception();
  }
  Real failures = failure ? 1 : 0;
  if (!problem_->globalSum->isLocal()) problem_->globalSum->sum(&failures, 1);
  if (failures == 0) return wanted;
  capacity_ = before;
  if (failure) std::rethrow_exception(failure);
  throw Error(Error::Cause::outOfMemory, "Another rank has no memory for a longer GMRES basis");
}

Real GmresBasis::startBasis(bool xIsZero) {
  restorePadding();
  hasProduct_ = false;
  formResidual(xIsZero, work(GMRES_BASIS), work(GMRES_TEMP));
  launch(Kernel::gmresStart, grid_.groups);
  readSums(recordAt(0));
  return std::sqrt(newest_[GMRES_NORM]);
}

void GmresBasis::normalise(int column) {
  step_.column = column;
  launch(Kernel::gmresScale, grid_.groups, 1 / std::sqrt(newest_[GMRES_NORM]));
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

// |base + factor * term|
Real GmresBasis::lengthOf(Memory base, Real factor, Vector term) {
  addMultiple(base, factor, term, work(GMRES_BASIS));
  step_.column = 0;
  launch(Kernel::gmresScale, grid_.groups, Real{1});
  readSums(recordAt(0));
  return std::sqrt(newest_[GMRES_NORM]);
}

Real GmresBasis::addAndMeasureCombination(const std::vector<Real>& y) {
  const Vector next = work(GMRES_TEMP);
  addCombination(y, next);
  const Real move = lengthOf(problem_->x, -1, next);
  device().copy({problem_->x}, next, grid_.rows);
  return move / lengthOf(problem_->x, 0, next);
}

}  // namespace pipegpu
