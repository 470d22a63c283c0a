#include "matrix/stored_zeros.hpp"

#include <algorithm>

#include "policy/tuning.hpp"

namespace pipegpu {
namespace {

bool hasManyZeros(const Pattern& pattern, const Real* values) {
  constexpr int samples = 61;
  double zeros = 0, entries = 0;
  for (int row = 0; row < pattern.rows; row += (pattern.rows / samples) | 1) {
    zeros += static_cast<double>(
        std::count(values + pattern.rowStarts[row], values + pattern.rowStarts[row + 1], Real{0}));
    entries += pattern.length(row);
  }
  return zeros > tuning.leastShareOfZeros * entries;
}

}  // namespace

void StoredZeros::choose(const Pattern& pattern, const Real* values) {
  const bool isFirst = choices_++ == 0;
  if (choices_ > tuning.mostChoicesOfZeros || (!isFirst && !areLeftOut()) ||
      static_cast<double>(pattern.entries()) < tuning.fewestEntriesWithoutZeros ||
      !hasManyZeros(pattern, values)) {
    isLeftOut_ = std::vector<std::uint8_t>();
    return;
  }
  isLeftOut_.resize(pattern.entries(), 1);
  std::uint8_t* const marks = isLeftOut_.data();
  for (int row = 0; row < pattern.rows; ++row) {
    for (Index k = pattern.rowStarts[row], end = pattern.rowStarts[row + 1]; k < end; ++k)
      marks[k] &=
          static_cast<int>(values[k] == 0) & static_cast<int>(pattern.columnIndices[k] != row);
  }
}

bool StoredZeros::areStillZero(const Real* values) const {
  int moved = 0;
  for (std::size_t k = 0; k < isLeftOut_.size(); ++k)
    moved |= isLeftOut_[k] & static_cast<int>(values[k] != 0);
  return moved == 0;
}

OwnedPattern StoredZeros::rest(const Pattern& pattern, std::vector<int>& origins) const {
  const auto count = std::count(isLeftOut_.begin(), isLeftOut_.end(), 0);
  OwnedPattern kept = {pattern.columns, {0}, std::vector<Index>(count + 1)};
  origins.resize(count + 1);
  Index next = 0;
  for (int row = 0; row < pattern.rows; ++row) {
    for (Index k = pattern.rowStarts[row], end = pattern.rowStarts[row + 1]; k < end; ++k) {
      kept.columnIndices[next] = pattern.columnIndices[k];
      origins[next] = static_cast<int>(k);
      next += 1 - isLeftOut_[k];
    }
    kept.rowStarts.push_back(next);
  }
  kept.columnIndices.pop_back();
  origins.pop_back();
  return kept;
}

}  // namespace pipegpu
