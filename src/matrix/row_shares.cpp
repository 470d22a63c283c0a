#include "matrix/row_shares.hpp"

namespace pipegpu {

Grid RowShares::balance(Grid grid, const std::vector<double>& costsBeforeTile, double rowCost) {
  grid.groupStarts = nullptr;
  if (costsBeforeTile.empty() || grid.groups == 1) return grid;
  const auto costBefore = [&](int tile) {
    return costsBeforeTile[tile] + rowCost * std::min(tile * TILE_ROWS, grid.rows);
  };
  cutEvenly(grid.rows, grid.groups, costBefore, starts_);
  grid.groupStarts = starts_.data();
  return grid;
}

}  // namespace pipegpu
