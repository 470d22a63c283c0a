// Shares rows out among the host's threads by what they cost, where a plain grid counts them.
#pragma once

#include <algorithm>
#include <vector>

#include "kernels/arguments.h"

namespace pipegpu {

// Cuts rows into `parts` runs of whole tiles, or one run a tile if those are fewer, of about equal
// cost. `starts` gets the first row of each, and the end. costBefore(tile) must not decrease.
template <class CostBefore>
void cutEvenly(int rows, int parts, CostBefore costBefore, std::vector<int>& starts) {
  const int tiles = (rows + TILE_ROWS - 1) / TILE_ROWS;
  parts = std::min(parts, tiles);
  starts.assign(1, 0);
  for (int part = 1; part < parts; ++part) {
    const double wanted = costBefore(tiles) * part / parts;
    int first = starts.back() / TILE_ROWS + 1;
    for (int last = tiles - (parts - part); first < last;) {
      const int tile = (first + last) / 2;
      const bool isBefore = (costBefore(tile) + costBefore(tile + 1)) / 2 < wanted;
      (isBefore ? first : last) = isBefore ? tile + 1 : tile;
    }
    starts.push_back(first * TILE_ROWS);
  }
  starts.push_back(rows);
}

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
