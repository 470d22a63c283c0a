#include "preconditioners/multigrid/block_kinds.hpp"

#include <cmath>

namespace pipegpu {

std::optional<NearNullSpace> findModalConstant(const RankRows& matrix, int blockRows) {
  constexpr double mostShare = 0.15;
  const BlockView& a = matrix.local;
  // For each row of a block: the energy of that vector, and of its diagonal part
  std::vector<double> sums(std::size_t{2} * blockRows);
  double *const energies = sums.data(), *const diagonals = energies + blockRows;
  for (int row = 0; row < a.rows; ++row) {
    for (int k = a.starts[row]; k < a.starts[row + 1]; ++k) {
      const int column = a.columnIndices[k], mode = row % blockRows;
      if (matrix.columns.toGlobal(column) % blockRows == mode) energies[mode] += a.values[k];
      if (column == row) diagonals[mode] += a.values[k];
    }
  }
  matrix.ranks().sum(sums.data(), 2 * blockRows);

  NearNullSpace space = {1, true, {}, blockRows};
  int constants = 0;
  for (int mode = 0; mode < blockRows; ++mode) {
    if (std::abs(energies[mode]) < mostShare * std::abs(diagonals[mode]))
      ++constants, space.leader = mode;
  }
  if (constants != 1) return std::nullopt;
  for (int row = 0; row < a.rows; ++row) space.values.push_back(row % blockRows == space.leader);
  return space;
}

RankRows withoutCouplings(Device& host, const RankRows& matrix,
                          const std::vector<int>& fieldOfRow) {
  const ActivityScope scope(Activity::coarsen);
  const BlockView& a = matrix.local;
  const HostArray<Real> fieldOf(host, a.columns);
  std::copy(fieldOfRow.begin(), fieldOfRow.end(), fieldOf.data());
  matrix.neighbours->spread(fieldOf.data(), 1);
  const auto writeRows = [&](int begin, int end, RowWriter& writer) {
    std::vector<int> columns(longestRowOf(a) + 1);
    std::vector<Real> values(columns.size());
    for (int row = begin; row < end; ++row) {
      int count = 0;
      for (int k = a.starts[row]; k < a.starts[row + 1]; ++k) {
        columns[count] = a.columnIndices[k], values[count] = a.values[k];
        count += fieldOf[a.columnIndices[k]] == fieldOf[row];
      }
      std::copy_n(values.data(), count, writer.addRow(columns.data(), count));
    }
    return true;
  };
  return {buildRows(host, a, a, 2, writeRows).value(), matrix.columns, matrix.neighbours};
}

}  // namespace pipegpu
