#include "matrix/pattern.hpp"

#include <algorithm>
#include <climits>
#include <numeric>

#include "device/error.hpp"

namespace pipegpu {

int longestRowOf(const Pattern& pattern) {
  int longest = 0;
  for (int row = 0; row < pattern.rows; ++row) longest = std::max(longest, pattern.length(row));
  return longest;
}

int countEqualRows(const Pattern& pattern, int row, int limit) {
  const auto isEqual = [&](int other) {
    return pattern.length(other) == pattern.length(row) && pattern.length(row) > 0 &&
           *pattern.row(other) == *pattern.row(row) &&
           std::equal(pattern.row(row), pattern.row(row + 1), pattern.row(other));
  };
  int count = 1;
  while (count < limit && row + count < pattern.rows && isEqual(row + count)) ++count;
  return count;
}

void requireFitsInt(std::size_t count) {
  if (count <= INT_MAX - (std::size_t{1} << 16)) return;
  throw Error(Error::Cause::unsupported,
              "A rank's part of the matrix needs more than 2^31 stored entries. Use more ranks");
}

std::vector<int> followOrigins(std::vector<int> later, const std::vector<int>& earlier) {
  if (earlier.empty()) return later;
  if (later.empty()) return earlier;
  for (int& entry : later) entry = earlier[entry];
  return later;
}

OwnedPattern transpose(const Pattern& pattern, std::vector<int>& origins) {
  OwnedPattern result;
  result.columns = pattern.rows;
  result.rowStarts.assign(pattern.columns + 1, 0);
  for (Index k = 0; k < pattern.entries(); ++k) ++result.rowStarts[pattern.columnIndices[k] + 1];
  std::partial_sum(result.rowStarts.begin(), result.rowStarts.end(), result.rowStarts.begin());

  result.columnIndices.resize(pattern.entries());
  origins.resize(pattern.entries());
  std::vector<Index> next = result.rowStarts;
  for (int row = 0; row < pattern.rows; ++row) {
    for (Index k = pattern.rowStarts[row]; k < pattern.rowStarts[row + 1]; ++k) {
      const Index place = next[pattern.columnIndices[k]]++;
      result.columnIndices[place] = row;
      origins[place] = static_cast<int>(k);
    }
  }
  return result;
}

}  // namespace pipegpu
