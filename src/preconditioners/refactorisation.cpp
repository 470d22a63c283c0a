#include "preconditioners/refactorisation.hpp"

#include <algorithm>
#include <cmath>

#include "preconditioners/factors.hpp"

namespace pipegpu {

std::optional<Refactorisation> Refactorisation::plan(const Pattern& matrix, const Pattern& factor,
                                                     Offset factorEntries, bool isCholesky) {
  Refactorisation planned;
  planned.isCholesky_ = isCholesky;
  if (matrix.rows != factor.rows || !planned.findRows(matrix, factor, factorEntries))
    return std::nullopt;
  planned.findNodes(matrix);
  if (!planned.listProducts(matrix, factor)) return std::nullopt;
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

// Where few rows share their columns, the plain loop is the quicker.
void Refactorisation::findNodes(const Pattern& matrix) {
  int nodes = 0;
  for (int row = 0; row < matrix.rows; ++nodes) {
    const int equal = countEqualRows(matrix, row, MAX_NODE_ROWS);
    for (int rest = equal > mostNodeRows ? 3 : equal; rest > 0; --rest)
      rows_[row++].restOfNode = static_cast<std::uint8_t>(rest);
  }
  hasNodes_ = nodes <= 0.6 * matrix.rows;
  for (int row = 0; !hasNodes_ && row < matrix.rows; ++row) rows_[row].restOfNode = 1;
}

// For Cholesky, the first product of each group is the one on the diagonal, and so its `from` is
// where U holds the mirror image of that group. That needs a symmetric pattern.
bool Refactorisation::listProducts(const Pattern& matrix, const Pattern& factor) {
  constexpr Offset mostProductsForEntry = 6;  // and the list is as large as the factor
  std::vector<std::uint8_t> places(matrix.rows, longestRow);
  for (int row = 0; row < matrix.rows; row += rows_[row].restOfNode) {
    const Row own = rows_[row];
    const Index* columns = matrix.row(row);
    const int first = isCholesky_ ? own.lower : 0;
    for (int k = first; k < matrix.length(row); ++k)
      places[columns[k]] = static_cast<std::uint8_t>(k);
    for (int k = 0, size = 0; k < own.lower; k += size) {
      size = 1;
      while (size < rows_[columns[k]].restOfNode && columns[k + size] == columns[k] + size) ++size;
      const Row last = rows_[columns[k + size - 1]];
      const std::size_t before = products_.size();
      for (int from = 0; from < last.upper; ++from) {
        const std::uint8_t to = places[factor.columnIndices[last.upperAt + from]];
        if (to != longestRow) products_.push_back({to, static_cast<std::uint8_t>(from)});
      }
      const std::size_t count = products_.size() - before, lastRow = own.restOfNode - 1;
      if (isCholesky_ && (count <= lastRow || products_[before + lastRow].to != first + lastRow))
        return false;
      counts_.push_back(static_cast<std::uint8_t>(count));
      if (hasNodes_) groupSizes_.push_back(static_cast<std::uint8_t>(size));
      flops_ += 2.0 * static_cast<double>(count) * size * own.restOfNode;
    }
    for (int k = first; k < matrix.length(row); ++k) places[columns[k]] = longestRow;
    if (static_cast<Offset>(products_.size()) > mostProductsForEntry * matrix.entries())
      return false;
  }
  products_.shrink_to_fit();
  Offset unmatched = 0;
  for (const Row& row : rows_) unmatched += row.upper - row.lower;
  return !isCholesky_ || unmatched == 0;
}

void Refactorisation::makeDiagonal(const Real* inverses, Real* factor, Offset factorEntries) const {
  std::fill_n(factor, factorEntries, Real{0});
  for (const Row& row : rows_) factor[row.upperAt + row.upper] = *inverses++;
}

bool Refactorisation::run(const Pattern& matrix, const Real* entries, PivotTest test,
                          Real* factor) {
  if (hasNodes_) return runNodes(matrix, entries, test, factor);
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
    if (!test.passes(pivot, others)) return false;
  }
  return true;
}

}  // namespace pipegpu
