// ILU(0) and ICC(0) of new values on a known pattern. A general factorisation finds out anew which
// of its products fall on the pattern; this one keeps a list of them.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "kernels/arguments.h"
#include "matrix/pattern.hpp"

namespace pipegpu {

// A pivot passes if it exceeds absolute + relative * (the sum of its row's other magnitudes).
struct PivotTest {
  Real absolute = 0, relative = 0;
  bool needsPositive = false;
};

class Refactorisation {
 public:
  // `factor` is in the format of readLu(), or that of readCholesky() with D last in each row.
  // Returns nothing unless it has the matrix's own pattern, and the list is short enough to pay.
  static std::optional<Refactorisation> plan(const Pattern& matrix, const Pattern& factor,
                                             Offset factorEntries, bool isCholesky);

  // Returns false at the first pivot that fails the test.
  bool run(const Pattern& matrix, const Real* entries, PivotTest test, Real* factor);
  double flops() const { return 2.0 * static_cast<double>(products_.size()); }

 private:
  // An entry of L takes an earlier row from this one:  row[to] -= multiplier * factor[base + from]
  struct Product {
    std::uint8_t to, from;
  };
  static constexpr int longestRow = UINT8_MAX;

  bool findRows(const Pattern& matrix, const Pattern& factor, Offset factorEntries);
  bool listProducts(const Pattern& matrix, const Pattern& factor);
  template <bool isCholesky>
  bool runRows(const Pattern& matrix, const Real* entries, PivotTest test, Real* factor);

  bool isCholesky_ = false;
  struct Row {
    int upperAt;  // in the factor; D follows U
    std::uint8_t lower, upper;
  };
  std::vector<Row> rows_;
  std::vector<std::uint8_t> counts_;  // of products, for each entry of L
  std::vector<Product> products_;
  std::vector<Real> pivots_;  // for Cholesky, which stores only their inverses
};

}  // namespace pipegpu
