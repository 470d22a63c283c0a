#include "preconditioners/multigrid/aggregates.hpp"

namespace pipegpu {

Aggregates::Aggregates(Device& host, const BlockView& matrix, const Couplings& couplings,
                       int leastStrength)
    : ofNode(host, matrix.rows) {
  constexpr int free = -2;
  const BlockView a = matrix;
  const std::uint8_t* const strengths = couplings.countedStrengths();
  const float* const largest = couplings.largest.data();
  // Ghosts count as fixed.
  const HostArray<int> seeded(host, a.columns, none);
  int* const seeds = seeded.data();
  for (Offset row = 0, node = 0; node < a.rows; ++node) {
    for (int r = 0; r < a.height; ++r) seeds[node] = couplings.isFixed(row++) ? seeds[node] : free;
  }

  // A link must count for the other node too, or a soft node would join two stiff regions.
  const auto binds = [&](int node, int k) {
    const int other = a.columnIndices[k];
    return strengths[k] >= leastStrength && seeds[other] != none &&
           2 * strengths[k] * largest[node] >= static_cast<float>(leastStrength) * largest[other];
  };
  // A node whose strong neighbours are all free starts an aggregate with those that it binds.
  for (int node = 0; node < a.rows; ++node) {
    if (seeds[node] != free) continue;
    const int end = a.starts[node + 1];
    int k = a.starts[node];
    while (k < end && !(seeds[a.columnIndices[k]] >= 0 && binds(node, k))) ++k;
    if (k < end) continue;
    int members = 0, strongLinks = 0;
    for (k = a.starts[node]; k < end; ++k) {
      strongLinks += strengths[k] >= leastStrength && seeds[a.columnIndices[k]] != none;
      if (binds(node, k)) seeds[a.columnIndices[k]] = count, ++members;
    }
    if (members > 0 || strongLinks == 0) seeds[node] = count++;
  }

  // Each of the rest joins the strongest of its neighbours that has one.
  const auto join = [&](int node, const int* aggregates) {
    int best = 0;
    for (int k = a.starts[node]; k < a.starts[node + 1]; ++k) {
      const int column = a.columnIndices[k], other = column < a.rows ? aggregates[column] : none;
      if (other >= 0 && strengths[k] > best) best = strengths[k], ofNode[node] = other;
    }
  };
  shareRows(host, a, 1, [&](int begin, int end) {
    for (int node = begin; node < end; ++node) {
      ofNode[node] = seeds[node];
      if (seeds[node] == free) join(node, seeds);
    }
  });
  for (int node = 0; node < a.rows; ++node) {
    if (ofNode[node] == free) join(node, ofNode.data());
    if (ofNode[node] == free) ofNode[node] = count++;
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
