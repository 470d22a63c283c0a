#include "systems/sparse_rows.hpp"

#include <algorithm>
#include <numeric>

namespace pipegpu::systems {
namespace {

// A stable counting sort. Returns where each row ends.
std::vector<int> sortByRow(Triplets& triplets) {
  std::vector<int> next(triplets.rows + 1);
  for (const Triplet& entry : triplets.entries) ++next[entry.row + 1];
  std::partial_sum(next.begin(), next.end(), next.begin());
  std::vector<Triplet> sorted(triplets.entries.size());
  for (const Triplet& entry : triplets.entries) sorted[next[entry.row]++] = entry;
  triplets.entries = std::move(sorted);
  next.pop_back();
  return next;
}

bool isLeftOf(const Triplet& a, const Triplet& b) { return a.column < b.column; }

}  // namespace

void addMirrorImages(std::vector<Triplet>& entries, double sign, int blockSize) {
  const std::size_t given = entries.size();
  entries.reserve(2 * given);
  for (std::size_t i = 0; i < given; ++i) {
    const auto [row, column, value] = entries[i];
    if (row / blockSize != column / blockSize) entries.push_back({column, row, sign * value});
  }
}

SparseRows compress(Triplets triplets) {
  const std::vector<int> rowEnds = sortByRow(triplets);
  SparseRows rows;
  rows.columns.reserve(triplets.entries.size());
  rows.values.reserve(triplets.entries.size());
  auto entry = triplets.entries.begin();
  for (const int rowEnd : rowEnds) {
    const auto end = triplets.entries.begin() + rowEnd;
    if (!std::is_sorted(entry, end, isLeftOf)) std::stable_sort(entry, end, isLeftOf);
    for (int previous = -1; entry != end; previous = entry->column, ++entry) {
      if (entry->column == previous) {
        rows.values.back() += entry->value;
      } else {
        rows.columns.push_back(entry->column);
        rows.values.push_back(entry->value);
      }
    }
    rows.endRow();
  }
  return rows;
}

}  // namespace pipegpu::systems
