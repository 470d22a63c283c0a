#include "preconditioners/multigrid/row_weights.hpp"

#include <cmath>
#include <limits>
#include <utility>

namespace pipegpu {
namespace {

constexpr int samples = 200;
// Between the largest weight and the least. A wider range is a constant wind's, and grows without
// end.
constexpr double leastRange = 2, mostRange = 1e12;
constexpr double mostMismatch = 0.01;

Real entryAt(const BlockView& a, int row, int column) {
  const int *first = a.columnIndices + a.starts[row], *last = first + lengthOf(a, row);
  const int* found = std::lower_bound(first, last, column);
  return found != last && *found == column ? a.values[found - a.columnIndices] : 0;
}

// a_ij / a_ji, or zero if either is absent or mere rounding
Real ratioOf(Real entry, Real image, Real diagonal) {
  const Real rounding = 1e4 * std::numeric_limits<Real>::epsilon();
  return std::abs(entry) > rounding * std::abs(diagonal) && image != 0 ? entry / image : 0;
}

bool looksSymmetric(const BlockView& a) {
  for (int sample = 1; sample <= std::min(samples, a.rows); ++sample) {
    const auto row = static_cast<int>(std::fmod(0.6180339887498949 * sample, 1.0) * a.rows);
    const Real diagonal = diagonalEntry(a, row);
    for (int k = a.starts[row]; k < a.starts[row + 1] && a.columnIndices[k] < a.rows; ++k) {
      const Real ratio = ratioOf(a.values[k], entryAt(a, a.columnIndices[k], row), diagonal);
      if (ratio != 0 && std::abs(ratio - 1) > mostMismatch) return false;
    }
  }
  return true;
}

// For each entry
std::vector<Real> ratiosOf(Device& host, const RankRows& matrix) {
  const BlockView& a = matrix.local;
  const RankRows transposed = transposeRankRows(host, matrix);
  const std::vector<Offset>& ghosts = transposed.columns.ghosts;
  std::vector<Real> ratios(blockCount(a));
  for (int row = 0; row < a.rows; ++row) {
    const Real diagonal = diagonalEntry(a, row);
    for (int k = a.starts[row]; k < a.starts[row + 1]; ++k) {
      int column = a.columnIndices[k];
      if (column >= a.rows) {
        const Offset global = matrix.columns.toGlobal(column);
        if (!std::binary_search(ghosts.begin(), ghosts.end(), global)) continue;
        column = transposed.columns.toLocal(global);
      }
      ratios[k] = ratioOf(a.values[k], entryAt(transposed.local, row, column), diagonal);
    }
  }
  return ratios;
}

// Each connected part has the weight 1 in its first row, by which it is known.
struct Mark {
  Real part, weight;
};

// Passes these rows' marks on to all on this rank that have a later part's.
void flood(const BlockView& a, const std::vector<Real>& ratios, std::vector<Mark>& marks,
           std::vector<int>& queue) {
  for (std::size_t next = 0; next < queue.size(); ++next) {
    const int row = queue[next];
    for (int k = a.starts[row]; k < a.starts[row + 1]; ++k) {
      const int other = a.columnIndices[k];
      if (other >= a.rows || ratios[k] == 0 || !(marks[other].part > marks[row].part)) continue;
      marks[other] = {marks[row].part, marks[row].weight * ratios[k]};
      queue.push_back(other);
    }
  }
  queue.clear();
}

std::vector<Mark> markRows(const RankRows& matrix, const std::vector<Real>& ratios) {
  const BlockView& a = matrix.local;
  std::vector<Mark> marks(a.columns, {INFINITY, 1});
  std::vector<int> queue;
  const auto adopt = [&](int row, Mark mark) {
    if (!(marks[row].part > mark.part)) return false;
    marks[row] = mark;
    queue.push_back(row);
    return flood(a, ratios, marks, queue), true;
  };
  for (int row = 0; row < a.rows; ++row)
    adopt(row, {static_cast<Real>(matrix.columns.partition.first() + row), 1});
  for (bool hasMoved = true; matrix.ranks().any(std::exchange(hasMoved, false));) {
    matrix.neighbours->spread(reinterpret_cast<Real*>(marks.data()), 2);
    for (int row = 0; a.columns > a.rows && row < a.rows; ++row) {
      for (int k = a.starts[row + 1] - 1; k >= a.starts[row] && a.columnIndices[k] >= a.rows; --k) {
        const Mark ghost = marks[a.columnIndices[k]];
        if (ratios[k] != 0) hasMoved |= adopt(row, {ghost.part, ghost.weight / ratios[k]});
      }
    }
  }
  return marks;
}

}  // namespace

std::optional<WeightedRows> WeightedRows::of(Device& host, const RankRows& matrix) {
  const ActivityScope scope(Activity::coarsen);
  const BlockView& a = matrix.local;
  if (a.height > 1 || !matrix.ranks().any(!looksSymmetric(a))) return std::nullopt;
  const std::vector<Real> ratios = ratiosOf(host, matrix);
  const std::vector<Mark> marks = markRows(matrix, ratios);

  // Of rows
  double totals[2] = {}, &misfits = totals[0], &weighty = totals[1];
  for (int row = 0; row < a.rows; ++row) {
    const double weight = marks[row].weight, range = std::max(weight, 1 / weight);
    bool fits = weight > 0 && range < mostRange;
    for (int k = a.starts[row]; fits && k < a.starts[row + 1]; ++k) {
      fits = ratios[k] == 0 ||
             std::abs(weight * ratios[k] / marks[a.columnIndices[k]].weight - 1) <= mostMismatch;
    }
    misfits += !fits, weighty += range > leastRange;
  }
  matrix.ranks().sum(totals, 2);
  if (misfits > 0 || weighty == 0) return std::nullopt;

  WeightedRows weighted = {copyOf(host, matrix), std::vector<Real>(a.rows)};
  for (int row = 0; row < a.rows; ++row) {
    weighted.weights[row] = marks[row].weight;
    for (int k = a.starts[row]; k < a.starts[row + 1]; ++k)
      weighted.rows.local.ownValues[k] *= marks[row].weight;
  }
  return weighted;
}

}  // namespace pipegpu
