#include "preconditioners/refactorisation.hpp"

#include <algorithm>
#include <cmath>

namespace pipegpu {

std::optional<Refactorisation> Refactorisation::plan(const Pattern& matrix, const Pattern& factor,
                                                     Offset factorEntries, bool isCholesky) {
  Refactorisation planned;
  planned.isCholesky_ = isCholesky;
  if (matrix.rows != factor.rows || !planned.findRows(matrix, factor, factorEntries) ||
      !planned.listProducts(matrix, factor)) {
    return std::nullopt;
  }
  if (isCholesky) planned.pivots_.resize(matrix.rows);
  return planned;
}

bool Refactorisation::findRows(const Pattern& matrix, const Pattern& factor, Offset factorEntries) {
  rows_.reserve(matrix.rows);
  Offset end = factorEntries;
  for (int row = 0; row < matrix.rows; ++row) {
    const Index *columns = matrix.row(row), *last = matrix.row(row + 1);
    const Index* diagonal = std::find(columns, last, row);
    if (diagonal == last || last - columns > longestRow) return false;
    const Offset upperAt = isCholesky_ ? factor.rowStarts[row] : end -= last - diagonal;
    const bool fits = isCholesky_ ? factor.length(row) == last - diagonal
                                  : upperAt >= 0 && std::equal(columns, diagonal, factor.row(row),
                                                               factor.row(row + 1));
    if (!fits || !std::equal(diagonal + 1, last, factor.columnIndices + upperAt) ||
        factor.columnIndices[upperAt + (last - diagonal) - 1] != row) {
      return false;
    }
    rows_.push_back({static_cast<int>(upperAt), static_cast<std::uint8_t>(diagonal - columns),
                     static_cast<std::uint8_t>(last - diagonal - 1)});
  }
  return true;
}

// For Cholesky, the first product of each entry of L is the one on the diagonal, and so its `from`
// is where U holds that entry. That needs a symmetric pattern.
bool Refactorisation::listProducts(const Pattern& matrix, const Pattern& factor) {
  constexpr Offset mostProductsForEntry = 4;
  std::vector<std::uint8_t> places(matrix.rows, longestRow);
  Offset unmatched = 0;
  for (int row = 0; row < matrix.rows; ++row) {
    const Index* columns = matrix.row(row);
    const int first = isCholesky_ ? rows_[row].lower : 0;
    for (int k = first; k < matrix.length(row); ++k)
      places[columns[k]] = static_cast<std::uint8_t>(k);
    for (int k = 0; k < rows_[row].lower; ++k) {
      const Row earlier = rows_[columns[k]];
      const std::size_t before = products_.size();
      for (int from = 0; from < earlier.upper; ++from) {
        const std::uint8_t to = places[factor.columnIndices[earlier.upperAt + from]];
        if (to != longestRow) products_.push_back({to, static_cast<std::uint8_t>(from)});
      }
      if (isCholesky_ && (products_.size() == before || products_[before].to != first))
        return false;
      counts_.push_back(static_cast<std::uint8_t>(products_.size() - before));
    }
    for (int k = first; k < matrix.length(row); ++k) places[columns[k]] = longestRow;
    unmatched += rows_[row].upper - rows_[row].lower;
    if (static_cast<Offset>(products_.size()) > mostProductsForEntry * matrix.entries())
      return false;
  }
  products_.shrink_to_fit();
  return !isCholesky_ || unmatched == 0;
}

bool Refactorisation::run(const Pattern& matrix, const Real* entries, PivotTest test,
                          Real* factor) {
  return isCholesky_ ? runRows<true>(matrix, entries, test, factor)
                     : runRows<false>(matrix, entries, test, factor);
}

template <bool isCholesky>
bool Refactorisation::runRows(const Pattern& matrix, const Real* entries, PivotTest test,
                              Real* factor) {
  const std::uint8_t* count = counts_.data();
  const Product* product = products_.data();
  const Row* const rows = rows_.data();
  Real* const pivots = pivots_.data();
  Real* lower = factor;
  Real work[longestRow];
  for (int row = 0; row < matrix.rows; ++row) {
    const Row own = rows[row];
    const Index* columns = matrix.row(row);
    const Real* given = entries + matrix.rowStarts[row];
    const int length = own.lower + 1 + own.upper;
    for (int k = isCholesky ? own.lower : 0; k < length; ++k)
      work[k] = given[k] + 0;  // no memcpy()

    Real others = 0;
    for (int k = 0; k < own.lower; ++k) {
      const Row earlier = rows[columns[k]];
      const Real* upper = factor + earlier.upperAt;
      const Real multiplier =
          isCholesky ? upper[product->from] * pivots[columns[k]] : work[k] * upper[earlier.upper];
      for (const Product* end = product + *count++; product != end; ++product)
        work[product->to] -= multiplier * upper[product->from];
      if (!isCholesky) *lower++ = multiplier, others += std::abs(multiplier);
    }

    const Real pivot = work[own.lower], inverse = 1 / pivot;
    Real* upper = factor + own.upperAt;
    for (int k = 0; k < own.upper; ++k) {
      const Real entry = work[own.lower + 1 + k];
      upper[k] = isCholesky ? -entry * inverse : entry;
      others += std::abs(entry);
    }
    upper[own.upper] = inverse;
    if (isCholesky) pivots[row] = pivot;
    if (!((test.needsPositive ? pivot : std::abs(pivot)) > test.absolute + test.relative * others))
      return false;
  }
  return true;
}

}  // namespace pipegpu
