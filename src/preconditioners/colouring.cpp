#include "preconditioners/colouring.hpp"

#include <algorithm>
#include <numeric>

#include "preconditioners/factors.hpp"

namespace pipegpu {

// Greedy: each node takes the first colour that no earlier neighbour has. Hubs come after all
// others, since each later row that meets one would be reduced by all of its entries.
Ordering orderByColour(const Pattern& pattern, int* colourCount) {
  std::vector<int> unused;
  const OwnedPattern transposed = transpose(pattern, unused);
  const double hubLength = 256 + 16.0 * pattern.entries() / std::max(pattern.rows, 1);
  std::vector<int> colours(pattern.rows, -1), takenNear, starts(1);
  for (const bool takesHubs : {false, true}) {
    const std::size_t firstColour = takenNear.size();
    for (int row = 0, end = 0; row < pattern.rows; row = end) {
      end = row + countEqualRows(pattern, row, pattern.rows);
      if ((pattern.length(row) > hubLength) != takesHubs) continue;
      for (const Pattern& side : {pattern, transposed.view()}) {
        for (const Index* column = side.row(row); column != side.row(end); ++column) {
          if (colours[*column] >= 0) takenNear[colours[*column]] = row;
        }
      }
      std::size_t colour = firstColour;
      while (colour < takenNear.size() && takenNear[colour] == row) ++colour;
      if (colour == takenNear.size()) takenNear.push_back(-1), starts.push_back(0);
      starts[colour + 1] += end - row;
      std::fill(colours.begin() + row, colours.begin() + end, static_cast<int>(colour));
    }
  }
  *colourCount = static_cast<int>(takenNear.size());
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  Ordering ordering(pattern.rows);
  for (int row = 0; row < pattern.rows; ++row) ordering[starts[colours[row]]++] = row;
  return ordering;
}

}  // namespace pipegpu
