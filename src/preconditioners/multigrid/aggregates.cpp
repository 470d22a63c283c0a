#include "preconditioners/multigrid/aggregates.hpp"

namespace pipegpu {

Aggregates::Aggregates(Device& host, const BlockView& matrix, const Couplings& couplings,
                       int leastStrength)
    : ofNode(host, matrix.rows) {
  constexpr int free = -2;
  const BlockView a = matrix;
  const std::uint8_t* const strengths = couplings.strengths.data();
  // Ghosts count as fixed.
  const HostArray<int> seeded(host, a.columns, none);
  int* const seeds = seeded.data();
  for (Offset row = 0, node = 0; node < a.rows; ++node) {
    for (int r = 0; r < a.height; ++r) seeds[node] = couplings.isFixed(row++) ? seeds[node] : free;
  }

  // A node whose strong neighbours are all free starts an aggregate with them.
  for (int node = 0; node < a.rows; ++node) {
    if (seeds[node] != free) continue;
    const int end = a.starts[node + 1];
    int k = a.starts[node];
    while (k < end && !(seeds[a.columnIndices[k]] >= 0 && strengths[k] >= leastStrength)) ++k;
    if (k < end) continue;
    seeds[node] = count;
    for (k = a.starts[node]; k < end; ++k) {
      int& other = seeds[a.columnIndices[k]];
      other = other == free && strengths[k] >= leastStrength ? count : other;
    }
    ++count;
  }

  // Each of the rest joins the strongest of those neighbours that were not.
  shareRows(host, a, 1, [&](int begin, int end) {
    for (int node = begin; node < end; ++node) {
      ofNode[node] = seeds[node];
      if (seeds[node] != free) continue;
      int best = 0;
      for (int k = a.starts[node]; k < a.starts[node + 1]; ++k) {
        const int other = seeds[a.columnIndices[k]];
        if (other >= 0 && strengths[k] > best) best = strengths[k], ofNode[node] = other;
      }
    }
  });
}

}  // namespace pipegpu
