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

// Consecutive levels, which one thread takes in turn
struct Strip {
  int thread, firstLevel, endLevel;
  int firstPlace, endPlace;  // of its rows, in the order of the levels
};

// The forward sweep takes the strips and their levels in order, and the backward one in reverse.
struct Levels {
  // In one strip
  explicit Levels(const Factors& factors);
  // Cuts each level into a piece for each strip. Strips take turns between the threads, and none
  // may come before one that it reads going forward. Each thread's rows come to lie together.
  Levels(const Levels& whole, const std::vector<int>& stripOfRow, int stripCount, int threadCount);

  int count() const { return static_cast<int>(starts.size()) - 1; }
  Ordering ordering() const;
  // The time of both sweeps on a CPU's vector units, over that of plain loops over the rows
  double relativeCost() const;
  // The most entries that one work-item of a GPU takes, summed over the levels of both sweeps
  double serialEntries() const;

  std::vector<Node> nodes;
  std::vector<int> starts;  // each level's first node, and the end
  std::vector<Strip> strips;
  int threads = 1;
  int largestNode = 1;
  int longestRow = 0;  // of either triangle
};

// A CPU's cycles for a slice, roughly
inline double costOfSlice(int size, int steps, bool runsAcross) {
  return (size == 1 && !runsAcross ? 10 : 16 * size) + steps * (4.5 + 1.5 * size);
}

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
