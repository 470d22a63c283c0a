#include "matrix/diagonals.hpp"

#include <utility>

namespace pipegpu {
namespace {

// Whether each of these rows is the one `lag` rows before it, moved as many columns to the right.
bool repeatEarlierRows(const Pattern& pattern, int begin, int end, int lag) {
  const int length = pattern.length(begin - lag);
  Index differs = 0;
  for (int row = begin; row < end; ++row) differs |= pattern.length(row) ^ length;
  if (differs) return false;
  const Index *columns = pattern.row(begin), *earlier = pattern.row(begin - lag);
  for (int k = 0; k < (end - begin) * length; ++k) differs |= columns[k] - earlier[k] - lag;
  return !differs;
}

// Merges the rows' diagonals into `found`, which has room for `limit`. Returns 0 on failure.
int mergeDiagonals(const Pattern& pattern, int firstRow, int rows, int limit, int* found) {
  int count = 0;
  for (int lane = 0; lane < rows; ++lane) {
    const int row = firstRow + lane;
    const auto repeats = [&](int lag) {
      return lane >= lag && repeatEarlierRows(pattern, row, row + 1, lag);
    };
    if (repeats(1) || repeats(2)) continue;  // quadratic elements alternate two kinds of node
    int at = 0;
    const Index* end = pattern.row(row + 1);
    for (const Index* column = pattern.row(row); column != end; ++column, ++at) {
      const int diagonal = static_cast<int>(*column) - lane;
      if (at > 0 && found[at - 1] >= diagonal) return 0;  // the row is not sorted
      while (at < count && found[at] < diagonal) ++at;
      if (at < count && found[at] == diagonal) continue;
      if (count == limit) return 0;
      ++count;
      for (int k = at, carried = diagonal; k < count; ++k) std::swap(carried, found[k]);
    }
  }
  return count;
}

}  // namespace

int appendDiagonals(const Pattern& pattern, int firstRow, int rows, int limit,
                    std::vector<int>& diagonals) {
  const std::size_t start = diagonals.size();
  diagonals.resize(start + limit);
  int* found = diagonals.data() + start;
  const bool isStencil = repeatEarlierRows(pattern, firstRow + 1, firstRow + rows, 1);
  int count = mergeDiagonals(pattern, firstRow, isStencil ? 1 : rows, limit, found);
  if (count > 0 && (found[0] < 0 || found[count - 1] + rows > pattern.columns)) count = 0;
  diagonals.resize(start + count);
  return count;
}

}  // namespace pipegpu
