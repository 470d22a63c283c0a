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
  const int own = (reorthogonalises ? REORTHOGONALISE : 0) | (problem.isFlexible ? FLEXIBLE : 0);
  prepareVectors(problem, basisAt(own, capacity_) + 1, 4 + expected / 2.0);
  options_ |= own;
  layOutLedger();
  ledger_.prepare(problem, grid_.groups, coefficientsAt_ + capacity_ - recordAt(0));
}

void GmresBasis::layOutLedger() {
  step_.pitch = roundUp<int>(GMRES_PAIRS + 2 * capacity_, 2 * MAX_SUMS);  // no shared cache lines
  slots_ = runsAhead() ? std::min<int>(capacity_, MAX_RUN_AHEAD) : 1;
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
    const auto vectors = [&](int columns) {
      return (basisAt(options_, columns) + 1UL) * grid_.stride;
    };
    work_ = grown(work_, vectors(column), vectors(capacity_));
    layOutLedger();
    ledger_.buffer() = grown(ledger_.buffer(), recordAt(0), coefficientsAt_ + capacity_);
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

void GmresBasis::runPass(Kernel pass, int column, int options, Real factor) {
  step_.column = column;
  step_.options = options_ | options;
  step_.factor = factor;
  run(pass);
}

Real GmresBasis::startBasis(bool xIsZero) {
  restorePadding();
  hasProduct_ = false;
  formResidual(xIsZero, work(GMRES_BASIS), work(GMRES_TEMP));
  runPass(Kernel::gmresScale, 0, FIRST_DIRECTION);
  readSums(recordAt(0));
  return std::sqrt(newest_[GMRES_NORM]);
}

void GmresBasis::normalise(int column) {
  runPass(Kernel::gmresScale, column, 0, 1 / std::sqrt(newest_[GMRES_NORM]));
}

void GmresBasis::extendBasis(int column, int count, int bandwidth) {
  const DeviceTraits& traits = device().traits();
  const int sums = GMRES_PAIRS + 2 * (column + count);
  const bool oneGroupFinishes = traits.shape == Shape::cpu || grid_.groups == 1;
  step_.summaryGroups =
      oneGroupFinishes ? 1 : ceilDivide(step_.pitch, traits.groupSize / traits.teamSize);
  step_.column = column;
  step_.options = options_;
  step_.recordAt = recordAt(0);
  if (runsAhead()) {
    runBlock(gmresStep, count, false);
  } else {
    const bool hadProduct = std::exchange(hasProduct_, bandwidth > 0);
    run(gmresStep, hadProduct ? 1 : 0, gmresStep.length() + (hasProduct_ ? 1 : 0), bandwidth);
  }
  readSums(problem_->globalSum->isLocal() ? recordAt(count - 1) + sums : recordAt(0));
}

// They are in the step's record, not in a bank.
void GmresBasis::shareSums(SumRange /*none*/) {
  const int count = GMRES_PAIRS + 2 * (step_.column + 1);
  Real* record = &copy_[step_.recordAt];
  device().read(ledgerAt(step_.recordAt), record, count);
  problem_->globalSum->sum(record, count);
  device().write(ledgerAt(step_.recordAt), record, count);
}

// Reads the bank and the records up to `end`, and totals the sums of the newest vector.
void GmresBasis::readSums(Offset end) {
  const int bank = bankAt(grid_.groups, MIDDLE_BANK);
  device().read(ledgerAt(bank), &copy_[bank], end - bank);
  for (int s = 0; s < GMRES_PAIRS; ++s) {
    newest_[s] = totalOfParts(device().traits(), &copy_[bank], grid_.groups, s);
  }
  if (!problem_->globalSum->isLocal()) problem_->globalSum->sum(newest_, GMRES_PAIRS);
  if (!std::isfinite(newest_[GMRES_NORM])) distrustPadding();
}

GmresBasis::StepSums GmresBasis::sumsOfStep(int index, int count) const {
  return {&copy_[recordAt(index)], index + 1 < count ? &copy_[recordAt(index + 1)] : newest_};
}

void GmresBasis::addCombination(const std::vector<Real>& y, Target target) {
  device().write(ledgerAt(coefficientsAt_), y.data(), y.size());
  step_.recordAt = coefficientsAt_;
  Operator* right = problem_->isFlexible ? nullptr : problem_->right.applied;
  const int options = right ? 0 : ADDS_X | (target == Target::x ? OVERWRITES_X : 0);
  runPass(Kernel::gmresCombine, static_cast<int>(y.size()), options);
  if (right) {
    apply(*right, work(GMRES_TEMP), work(GMRES_HAT));
    addMultiple(problem_->x, 1, work(GMRES_HAT),
                target == Target::x ? Vector{problem_->x} : work(GMRES_TEMP));
  }
  if (!std::all_of(y.begin(), y.end(), [](Real value) { return std::isfinite(value); })) {
    distrustPadding();
  }
}

// |base + factor * term|
Real GmresBasis::lengthOf(Memory base, Real factor, Vector term) {
  addMultiple(base, factor, term, work(GMRES_BASIS));
  runPass(Kernel::gmresScale, 0, 0);
  readSums(recordAt(0));
  return std::sqrt(newest_[GMRES_NORM]);
}

Real GmresBasis::addAndMeasureCombination(const std::vector<Real>& y) {
  const Vector next = work(GMRES_TEMP);
  addCombination(y, Target::temp);
  const Real move = lengthOf(problem_->x, -1, next);
  device().copy({problem_->x}, next, grid_.rows);
  return move / lengthOf(problem_->x, 0, next);
}

}  // namespace pipegpu
