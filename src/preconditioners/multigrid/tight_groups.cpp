#include "preconditioners/multigrid/tight_groups.hpp"

#include <cmath>
#include <limits>
#include <numeric>

#include "preconditioners/multigrid/dense_inverse.hpp"

namespace pipegpu {
namespace {

constexpr int mostRowsInGroup = 8;
// Fewer are not worth a pass. More are the nature of the matrix, and not a few bad cells.
constexpr double leastShareOfRows = 1e-3, mostShareOfRows = 0.25;
// The coarse correction takes part of the same error, and the two add up.
constexpr Real damping = 0.7;

using Group = std::vector<int>;

std::vector<Group> findGroups(const BlockView& a, const Couplings& couplings) {
  const std::vector<int>& tight = couplings.tightRows;
  std::vector<bool> isFree(a.columns);
  for (const int row : tight) isFree[row] = true;
  std::vector<Group> groups;
  for (const int first : tight) {
    if (!isFree[first]) continue;
    isFree[first] = false;
    Group group = {first};
    for (std::size_t next = 0; next < group.size(); ++next) {
      const int row = group[next];
      for (int k = a.starts[row]; k < a.starts[row + 1] && group.size() < mostRowsInGroup; ++k) {
        const int other = a.columnIndices[k];
        if (!isFree[other]) continue;
        const Real square =
            (a.values[k] / couplings.diagonal[row]) * (a.values[k] / couplings.diagonal[other]);
        if (square <= Couplings::tightness * Couplings::tightness) continue;
        isFree[other] = false;
        group.push_back(other);
      }
    }
    std::sort(group.begin(), group.end());
    if (group.size() > 1) groups.push_back(std::move(group));
  }
  return groups;
}

// A block that is singular or indefinite gets zeros.
void writeInverse(const BlockView& a, const Couplings& couplings, const Group& group,
                  const BlockMatrix& inverses) {
  const Real leastPivot = std::sqrt(std::numeric_limits<Real>::epsilon());
  const auto size = static_cast<Offset>(group.size());
  Real block[mostRowsInGroup * mostRowsInGroup] = {};
  for (Offset r = 0; r < size; ++r) {
    for (int k = a.starts[group[r]]; k < a.starts[group[r] + 1]; ++k) {
      const Offset c = std::find(group.begin(), group.end(), a.columnIndices[k]) - group.begin();
      if (c < size) block[r * size + c] = a.values[k];
    }
  }
  bool isDefinite = true;
  for (Offset r = 0; r < size && isDefinite; ++r) {
    isDefinite = block[r * (size + 1)] / couplings.diagonal[group[r]] > leastPivot;
    if (isDefinite) eliminate(block, size, r);
  }
  for (Offset r = 0; r < size; ++r) {
    for (Offset c = 0, at = inverses.starts[group[r]]; c < size; ++c, ++at) {
      inverses.ownColumns[at] = group[c];
      inverses.ownValues[at] = isDefinite ? damping * block[r * size + c] : 0;
    }
  }
}

}  // namespace

std::optional<BlockMatrix> invertTightGroups(Device& host, const BlockView& matrix,
                                             const Couplings& couplings) {
  const double share = static_cast<double>(couplings.tightRows.size()) / std::max(matrix.rows, 1);
  if (share < leastShareOfRows || share > mostShareOfRows) return std::nullopt;
  const ActivityScope scope(Activity::coarsen);
  const std::vector<Group> groups = findGroups(matrix, couplings);
  if (groups.empty()) return std::nullopt;
  Offset entries = 0;
  for (const Group& group : groups) entries += static_cast<Offset>(group.size() * group.size());
  BlockMatrix inverses(host, {matrix.rows, matrix.rows, 1, 1, nullptr, nullptr, nullptr}, entries);
  int* const starts = inverses.ownStarts.data();
  std::fill_n(starts, matrix.rows + 1, 0);
  for (const Group& group : groups) {
    for (const int row : group) starts[row + 1] = static_cast<int>(group.size());
  }
  std::partial_sum(starts, starts + matrix.rows + 1, starts);
  for (const Group& group : groups) writeInverse(matrix, couplings, group, inverses);
  return inverses;
}

}  // namespace pipegpu
