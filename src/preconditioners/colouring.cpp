#include "preconditioners/colouring.hpp"

#include <numeric>

#include "preconditioners/factors.hpp"

namespace pipegpu {

// Greedy: each node takes the first colour that no earlier neighbour has.
Ordering orderByColour(const Pattern& pattern, int* colourCount) {
  std::vector<int> unused;
  const OwnedPattern transposed = transpose(pattern, unused);
  std::vector<int> colours(pattern.rows), takenNear, starts(1);
  for (int node = 0, row = 0; row < pattern.rows; ++node) {
    const int end = row + countEqualRows(pattern, row, pattern.rows);
    for (const Pattern& side : {pattern, transposed.view()}) {
      for (const Index* column = side.row(row); column != side.row(end); ++column) {
        if (*column < row) takenNear[colours[*column]] = node;
      }
    }
    std::size_t colour = 0;
    while (colour < takenNear.size() && takenNear[colour] == node) ++colour;
    if (colour == takenNear.size()) takenNear.push_back(-1), starts.push_back(0);
    starts[colour + 1] += end - row;
    for (; row < end; ++row) colours[row] = static_cast<int>(colour);
  }
  *colourCount = static_cast<int>(takenNear.size());
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  Ordering ordering(pattern.rows);
  for (int row = 0; row < pattern.rows; ++row) ordering[starts[colours[row]]++] = row;
  return ordering;
}

}  // namespace pipegpu
