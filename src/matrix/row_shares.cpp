#include "matrix/row_shares.hpp"

#include <algorithm>

namespace pipegpu {

Grid RowShares::balance(Grid grid, const std::vector<double>& costsBeforeTile, double rowCost) {
  grid.groupStarts = nullptr;
  if (costsBeforeTile.empty() || grid.groups == 1) return grid;
  const int tiles = static_cast<int>(costsBeforeTile.size()) - 1;
  const auto costBefore = [&](int tile) {
    return costsBeforeTile[tile] + rowCost * std::min(tile * TILE_ROWS, grid.rows);
  };
  const auto costToMiddleOf = [&](int tile) {
    return (costBefore(tile) + costBefore(tile + 1)) / 2;
  };

  starts_.assign(1, 0);
  for (int group = 1; group < grid.groups; ++group) {
    // Each group gets at least one tile.
    const double* first = &costsBeforeTile[starts_.back() / TILE_ROWS + 1];
    const double* last = &costsBeforeTile[tiles - (grid.groups - group)];
    const double wanted = costBefore(tiles) * group / grid.groups;
    const auto tileOf = [&](const double& cost) {
      return static_cast<int>(&cost - costsBeforeTile.data());
    };
    const double* bound = std::partition_point(
        first, last, [&](const double& cost) { return costToMiddleOf(tileOf(cost)) < wanted; });
    starts_.push_back(tileOf(*bound) * TILE_ROWS);
  }
  starts_.push_back(grid.rows);
  grid.groupStarts = starts_.data();
  return grid;
}

}  // namespace pipegpu
