// Sorts the rows of two triangles into levels, within which none depends on another.
#pragma once

#include <algorithm>

#include "matrix/ordering.hpp"
#include "preconditioners/factors.hpp"

namespace pipegpu {

enum class Direction { forward, backward };

// Consecutive rows with the same columns
struct Node {
  int row, size;
  int lower, upper;  // columns on either side of its own

  int length(Direction direction) const { return direction == Direction::forward ? lower : upper; }
};

// The forward sweep takes the levels in order, and the backward one in reverse.
struct Levels {
  explicit Levels(const Factors& factors);

  int count() const { return static_cast<int>(starts.size()) - 1; }
  Ordering ordering() const;
  // The time of both sweeps on a CPU's vector units, over that of plain loops over the rows
  double relativeCost() const;
  // The most entries that one work-item of a GPU takes, summed over the levels of both sweeps
  double longestChain() const;

  std::vector<Node> nodes;
  std::vector<int> starts;  // each level's first node, and the end
  int largestNode = 1;
};

// Cuts nodes of one level into slices, and calls emit(first, count, steps, runsAcross) for each.
// A node runs across if it alone would make its slice dearer than doing so for all of them.
template <class Emit>
void cutLevel(const Node* next, const Node* end, Direction direction, int sliceRows, Emit emit) {
  constexpr int stepsToSumLanes = 2;
  for (int limit = sliceRows; next != end;) {
    int count = 0, longest = 0, acrossSteps = 0;
    for (; count < limit && next + count != end && next[count].size == next->size; ++count) {
      const int length = next[count].length(direction);
      if (length > next[longest].length(direction)) longest = count;
      acrossSteps += (length + CPU_SLICE_ROWS - 1) / CPU_SLICE_ROWS + stepsToSumLanes;
    }
    const int steps = next[longest].length(direction);
    const bool runsAcross = steps > acrossSteps;
    if (runsAcross && longest > 0) {
      limit = longest;
      continue;
    }
    emit(next, runsAcross ? 1 : count, steps, runsAcross);
    next += runsAcross ? 1 : count;
    limit = sliceRows;
  }
}

}  // namespace pipegpu
