#include "preconditioners/multigrid/thinning.hpp"

#include <cmath>

#include "policy/tuning.hpp"

namespace pipegpu {

HostArray<Real> findSmallSizes(Device& host, const RankRows& matrix) {
  const BlockView a = matrix.local;
  HostArray<Real> sizes(host, a.columns);
  const auto share = static_cast<Real>(tuning.shareOfSmallEntries);
  shareRows(host, a, 1, [&](int begin, int end) {
    for (int row = begin; row < end; ++row)
      sizes[row] = share * std::abs(diagonalEntry(a, row)) / std::max(lengthOf(a, row), 1);
  });
  matrix.neighbours->spread(sizes.data(), 1);
  return sizes;
}

BlockMatrix withoutSmallEntries(Device& host, const BlockView& matrix, const Real* smallSizes) {
  const ActivityScope scope(Activity::copyLevels);
  const auto writeRows = [&, a = matrix](int begin, int end, RowWriter& writer) {
    std::vector<int> places, columns;
    for (int row = begin; row < end; ++row) {
      const int length = lengthOf(a, row);
      if (static_cast<int>(places.size()) < length) places.resize(length), columns.resize(length);
      const Real own = smallSizes[row];
      Real lost = 0;
      Offset count = 0;
      for (int k = a.starts[row], last = k + length; k < last; ++k) {
        places[count] = k;
        count += std::abs(a.values[k]) >= std::min(own, smallSizes[a.columnIndices[k]]);
        lost += a.values[k];
      }
      for (int k = 0; k < count; ++k) columns[k] = a.columnIndices[places[k]];
      Real* const values = writer.addRow(columns.data(), static_cast<int>(count));
      int diagonal = 0;
      for (int k = 0; k < count; ++k) {
        lost -= values[k] = a.values[places[k]];
        diagonal += columns[k] < row;
      }
      if (count < length) values[diagonal] += lost;
    }
    return true;
  };
  return buildRows(host, matrix, matrix, 3, writeRows).value();
}

}  // namespace pipegpu
