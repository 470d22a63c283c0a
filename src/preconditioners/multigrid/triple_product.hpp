// Rows of R A P, each taken as (RA)P. For one thread.
#pragma once

#include "preconditioners/multigrid/row_product.hpp"
#include "preconditioners/multigrid/sparse_sum.hpp"

namespace pipegpu {

struct TripleFactors {
  BlockView r, a, p;
};

// For blocks of one entry. The rows of A and P are short and far apart, so the CPU does not fetch
// them by itself. Those of P arrive while the next row of RA is summed.
class ScalarTripleProduct {
 public:
  ScalarTripleProduct(Device& host, const TripleFactors& factors)
      : factors_(factors), halfway_(host, factors.a), product_(host, factors.p) {}

  // Calls store(row, product), which takes the values, for as long as that returns true. Only if it
  // `findsPattern` has the product its columns.
  template <bool findsPattern, class Store>
  void multiplyRows(int begin, int end, Store store) {
    if (begin < end) listTerms(begin);
    for (int row = begin; row < end; ++row) {
      std::swap(terms_, dueTerms_);
      const int count = halfway_.count();
      if (row + 1 < end) listTerms(row + 1);
      product_.add<findsPattern>(count, [terms = dueTerms_.data()](int k) { return terms[k]; });
      if (findsPattern) product_.dropRepeats();
      if (!store(row, product_)) return;
    }
  }

 private:
  // Those of P that make up this row
  void listTerms(int row) {
    constexpr int ahead = 8;
    const auto [r, a, p] = factors_;
    const int first = r.starts[row], last = blockCount(r) - 1;
    halfway_.add<true>(lengthOf(r, row), [=, r = r, a = a](int k) {
      const auto boundsAt = [&](int at) { return a.starts + r.columnIndices[at]; };
      __builtin_prefetch(boundsAt(std::min(first + k + 3 * ahead, last)));
      const int* const later = boundsAt(std::min(first + k + ahead, last));
      __builtin_prefetch(a.columnIndices + later[0]);
      __builtin_prefetch(a.columnIndices + later[1]);
      __builtin_prefetch(a.values + later[0]);
      __builtin_prefetch(a.values + (Offset{later[0]} + later[1]) / 2);
      __builtin_prefetch(a.values + later[1]);
      const int* const bounds = boundsAt(first + k);
      return RowTerm{bounds[0], bounds[1], r.values[first + k]};
    });
    const int count = halfway_.count();
    if (static_cast<int>(terms_.size()) < count) terms_.resize(count);
    const int* const columns = halfway_.columns();
    RowTerm* const terms = terms_.data();
    for (int k = 0; k < count; ++k) {
      const int column = columns[k], begin = p.starts[column], end = p.starts[column + 1];
      terms[k] = {begin, end, halfway_.take(column)};
      __builtin_prefetch(p.columnIndices + begin);
      __builtin_prefetch(p.values + begin);
      __builtin_prefetch(p.values + end);
    }
  }

  TripleFactors factors_;
  SparseSum halfway_, product_;
  std::vector<RowTerm> terms_, dueTerms_;
};

class BlockTripleProduct {
 public:
  BlockTripleProduct(Device& host, const TripleFactors& factors)
      : factors_(factors), product_(host, std::max(factors.a.columns, factors.p.columns)) {}

  template <bool findsPattern, class Store>
  void multiplyRows(int begin, int end, Store store) {
    for (int row = begin; row < end; ++row) {
      product_.load(factors_.r, row);
      product_.multiply(factors_.a);
      product_.multiply(factors_.p);
      if (!store(row, product_)) return;
    }
  }

 private:
  TripleFactors factors_;
  RowProduct product_;
};

}  // namespace pipegpu
