// Shares rows out among the host's threads by what they cost, where a plain grid counts them.
#pragma once

#include <vector>

#include "kernels/arguments.h"

namespace pipegpu {

class RowShares {
 public:
  // After this, balance() allocates nothing for such a grid.
  void reserve(const Grid& grid) { starts_.reserve(grid.groups + 1); }

  // Moves the bounds between the groups so that each has about the same cost: that of its part of
  // the product, and `rowCost` a row. The result refers to this object. Without costs the groups
  // stay even.
  Grid balance(Grid grid, const std::vector<double>& costsBeforeTile, double rowCost);

 private:
  std::vector<int> starts_;
};

}  // namespace pipegpu
