#pragma once

#include <algorithm>
#include <vector>

#include "solvers/problem.hpp"

namespace pipegpu {

// The host's side of kernels/solvers/stage.h: reads partial sums, and makes them global.
class Ledger {
 public:
  // `extra` is the room for the solver's own, after the banks.
  void prepare(const Problem& problem, int groups, Offset extra = 0);
  Buffer& buffer() { return buffer_; }

  // Forgets the totals of a bank whose sums from `first` on are about to be filled anew.
  void forget(int bank, int first) { known_[bank] = std::min(known_[bank], first); }

  // The global totals of a bank's first `count` sums, in one read and one all-reduce. On several
  // ranks they replace the partial sums on the device.
  const Real* totals(int bank, int count);

  // Fetches the log and the iterations' two banks in one read, for record() and the next totals().
  void readAll();
  const Real* record(int slot) const { return &copy_[slot * MAX_SUMS]; }

 private:
  const Problem* problem_ = nullptr;
  int groups_ = 0;
  Buffer buffer_;
  std::vector<Real> copy_;
  bool copyIsCurrent_ = false;
  Real totals_[BANKS][MAX_SUMS] = {};
  int known_[BANKS] = {};
};

}  // namespace pipegpu
