#include "solvers/ledger.hpp"

#include <utility>

#include "device/grid.hpp"

namespace pipegpu {

void Ledger::prepare(const Problem& problem, int groups, Offset extra) {
  problem_ = &problem;
  groups_ = groups;
  copy_.resize(bankAt(groups_, BANKS));
  copyIsCurrent_ = false;
  buffer_.reserve(*problem.device, copy_.size() + extra);
}

void Ledger::readAll() {
  problem_->device->read(buffer_.vector(), copy_.data(), bankAt(groups_, MIDDLE_BANK));
  copyIsCurrent_ = true;
}

const Real* Ledger::totals(int bank, int count) {
  Device& device = *problem_->device;
  Real* parts = &copy_[bankAt(groups_, bank)];
  Real* totals = totals_[bank];
  if (count <= known_[bank]) return totals;
  const int first = std::exchange(known_[bank], count);
  const Vector stored = buffer_.vector(bankAt(groups_, bank));
  const bool isInPlace = device.traits().isHost() && !device.hasFailed();
  if (isInPlace) parts = stored.hostPointer();
  if (!std::exchange(copyIsCurrent_, false) && !isInPlace)
    device.read(stored, parts, groups_ * MAX_SUMS);
  for (int s = first; s < count; ++s) {
    totals[s] = totalOfParts(device.traits(), parts, groups_, s);
  }
  if (problem_->globalSum->isLocal()) return totals;

  problem_->globalSum->sum(totals + first, count - first);
  for (int group = 0; group < groups_; ++group) {
    for (int s = 0; s < count; ++s)
      parts[partAt(device.traits(), groups_, group, s)] = group == 0 ? totals[s] : 0;
  }
  if (!isInPlace) device.write(stored, parts, groups_ * MAX_SUMS);
  return totals;
}

}  // namespace pipegpu
