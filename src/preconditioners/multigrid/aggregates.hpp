// The aggregates of Vanek, Mandel and Brezina, within a rank.
#pragma once

#include "preconditioners/multigrid/couplings.hpp"

namespace pipegpu {

struct Aggregates {
  static constexpr int none = -1;

  // A block is strong if its strength is at least `leastStrength`, which is positive.
  Aggregates(Device& host, const BlockView& matrix, const Couplings& couplings, int leastStrength);
  // Those of one row in each block of scalar rows, which the block's others join
  static Aggregates ofLeaders(Device& host, const RankRows& matrix, int blockRows, int leader,
                              int leastStrength);

  HostArray<int> ofNode;  // none if all its rows are fixed
  int count = 0;
};

}  // namespace pipegpu
