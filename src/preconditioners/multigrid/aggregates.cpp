#include "preconditioners/multigrid/aggregates.hpp"

#include <atomic>

namespace pipegpu {
namespace {

constexpr int unclaimed = -2, none = Aggregates::none;

// The graph of the strong entries. `seeds` has the aggregates as they start.
struct Seeding {
  const BlockView a;
  const std::uint8_t* const strengths;
  const float* const largest;
  const int leastStrength;
  int* const seeds;

  // A link must count for the other node too, or a soft node would join two stiff regions.
  bool binds(int node, int k) const {
    const int other = a.columnIndices[k];
    return strengths[k] >= leastStrength && seeds[other] != none &&
           2 * strengths[k] * largest[node] >= static_cast<float>(leastStrength) * largest[other];
  }

  // A node whose strong neighbours are all free starts an aggregate with those that it binds.
  // Returns whether it has.
  bool seed(int node, int aggregate) const {
    const int end = a.starts[node + 1];
    for (int k = a.starts[node]; k < end; ++k) {
      if (seeds[a.columnIndices[k]] >= 0 && binds(node, k)) return false;
    }
    int members = 0, strongLinks = 0;
    for (int k = a.starts[node]; k < end; ++k) {
      strongLinks += strengths[k] >= leastStrength && seeds[a.columnIndices[k]] != none;
      if (binds(node, k)) seeds[a.columnIndices[k]] = aggregate, ++members;
    }
    if (members == 0 && strongLinks > 0) return false;
    seeds[node] = aggregate;
    return true;
  }

  // The entry of `given` for the strongest of the neighbours that have one
  int strongestOf(int node, const int* given) const {
    Offset best = 0;  // the strength, and below it the count of the entries after
    const int end = a.starts[node + 1];
    for (int k = a.starts[node]; k < end; ++k) {
      const Offset rating = Offset{strengths[k]} << 32 | (end - k);
      best = std::max(best, rating & -Offset{given[a.columnIndices[k]] >= 0});
    }
    return best >> 32 > 0 ? given[a.columnIndices[end - (best & INT32_MAX)]] : unclaimed;
  }
};

}  // namespace

Aggregates::Aggregates(Device& host, const BlockView& matrix, const Couplings& couplings,
                       int leastStrength)
    : ofNode(host, matrix.columns) {
  const BlockView a = matrix;
  const HostArray<int> seeds(host, a.columns);
  int* const own = ofNode.data();
  shareRows(host, a, 0.2, [&](int begin, int end) {
    for (Offset node = begin; node < end; ++node) {
      bool isFixed = true;
      for (int r = 0; r < a.height; ++r) isFixed &= couplings.isFixed(node * a.height + r);
      seeds[node] = isFixed ? none : unclaimed;
    }
  });
  for (int ghost = a.rows; ghost < a.columns; ++ghost) seeds[ghost] = own[ghost] = none;
  const Seeding seeding = {a, couplings.countedStrengths(), couplings.largest.data(), leastStrength,
                           seeds.data()};
  // In one run: the seams of several would spoil a grid's regular aggregates, and cost iterations.
  int made = 0;
  for (int node = 0; node < a.rows; ++node)
    made += seeds[node] == unclaimed && seeding.seed(node, made);
  count = made;

  // Each of the rest joins the strongest of its neighbours that has one.
  std::atomic<bool> areLeft{false};
  shareRows(host, a, 1, [&](int begin, int end) {
    for (int node = begin; node < end; ++node) {
      own[node] = seeds[node] == unclaimed ? seeding.strongestOf(node, seeds.data()) : seeds[node];
      if (own[node] == unclaimed) areLeft.store(true, std::memory_order_relaxed);
    }
  });
  for (int node = areLeft ? 0 : a.rows; node < a.rows; ++node) {
    if (own[node] == unclaimed) own[node] = seeding.strongestOf(node, own);
    if (own[node] == unclaimed) own[node] = count++;
  }
}

Aggregates Aggregates::ofLeaders(Device& host, const RankRows& matrix, int blockRows, int leader,
                                 int leastStrength) {
  const BlockView& a = matrix.local;
  const int nodes = a.rows / blockRows;
  std::vector<int> starts = {0}, columns;
  std::vector<Real> values;
  for (int row = leader; row < a.rows; row += blockRows) {
    for (int k = a.starts[row]; k < a.starts[row + 1]; ++k) {
      const int column = a.columnIndices[k];
      if (column < a.rows && column % blockRows == leader)
        columns.push_back(column / blockRows), values.push_back(a.values[k]);
    }
    starts.push_back(static_cast<int>(columns.size()));
  }
  RankRows leaders;
  static_cast<BlockView&>(leaders.local) = {nodes,          nodes,        1, 1, starts.data(),
                                            columns.data(), values.data()};
  leaders.columns.partition = Partition::of(std::make_shared<OneRank>(), nodes);
  leaders.connect();
  Aggregates made(host, leaders.local, Couplings(host, leaders, nullptr), leastStrength);
  HostArray<int> ofRow(host, a.rows);
  for (int row = 0; row < a.rows; ++row) ofRow[row] = made.ofNode[row / blockRows];
  made.ofNode = std::move(ofRow);
  return made;
}

}  // namespace pipegpu
