// Sparsity patterns in CSR form.
#pragma once

#include <vector>

#include "kernels/matrix/host_arguments.h"

namespace pipegpu {

// A view. Columns within a row may be in any order, and may repeat.
struct Pattern {
  int rows = 0;
  int columns = 0;
  const Index* rowStarts = nullptr;
  const Index* columnIndices = nullptr;

  Index entries() const { return rowStarts[rows] - rowStarts[0]; }
  int length(int row) const { return static_cast<int>(rowStarts[row + 1] - rowStarts[row]); }
  const Index* row(int index) const { return columnIndices + rowStarts[index]; }
  // Its entries keep their numbers.
  Pattern rowsBetween(int begin, int end) const {
    return {end - begin, columns, rowStarts + begin, columnIndices};
  }
};

struct OwnedPattern {
  int columns = 0;
  std::vector<Index> rowStarts = {0};
  std::vector<Index> columnIndices;

  void endRow() { rowStarts.push_back(static_cast<Index>(columnIndices.size())); }
  Pattern view() const {
    return {static_cast<int>(rowStarts.size()) - 1, columns, rowStarts.data(),
            columnIndices.data()};
  }
};

int longestRowOf(const Pattern& pattern);
// How many rows from this one on have the same columns, up to a limit
int countEqualRows(const Pattern& pattern, int row, int limit);

// Throws unless a device's indices can count this many entries.
void requireFitsInt(std::size_t count);

// The origins after two moves, of which `earlier` came first. Empty origins stand for no move.
std::vector<int> followOrigins(std::vector<int> later, const std::vector<int>& earlier);

// Entry k of the result is entry origins[k] of the pattern.
OwnedPattern transpose(const Pattern& pattern, std::vector<int>& origins);

}  // namespace pipegpu
