// ILU(0) and ICC(0) of new values on a known pattern. A general factorisation finds out anew which
// of its products fall on the pattern; this one keeps a list of them. Consecutive rows with the
// same columns form a node: they share that list, and are factorised side by side.
#pragma once

#include <cmath>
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

  bool passes(Real pivot, Real others) const {
    return (needsPositive ? pivot : std::abs(pivot)) > absolute + relative * others;
  }
};

class Refactorisation {
 public:
  // `factor` is in the format of readLu(), or that of readCholesky() with D last in each row.
  // Returns nothing unless it has the matrix's own pattern, and the list is short enough to pay.
  static std::optional<Refactorisation> plan(const Pattern& matrix, const Pattern& factor,
                                             Offset factorEntries, bool isCholesky);

  // Returns false at the first pivot that fails the test.
  bool run(const Pattern& matrix, const Real* entries, PivotTest test, Real* factor);
  // Makes the factor that of the diagonal matrix whose inverse has these entries.
  void makeDiagonal(const Real* inverses, Real* factor, Offset factorEntries) const;
  double flops() const { return flops_; }

 private:
  // An entry of L takes an earlier row from this one:  row[to] -= multiplier * factor[base + from]
  struct Product {
    std::uint8_t to, from;
  };
  static constexpr int longestRow = UINT8_MAX, mostNodeRows = 4;

  bool findRows(const Pattern& matrix, const Pattern& factor, Offset factorEntries);
  void findNodes(const Pattern& matrix);
  bool listProducts(const Pattern& matrix, const Pattern& factor);
  template <bool isCholesky>
  bool runRows(const Pattern& matrix, const Real* entries, PivotTest test, Real* factor);
  // These two are in node_refactorisation.cpp.
  class NodeRun;
  bool runNodes(const Pattern& matrix, const Real* entries, PivotTest test, Real* factor);

  bool isCholesky_ = false;
  double flops_ = 0;
  struct Row {
    int upperAt;  // in the factor; D follows U
    std::uint8_t lower, upper;
    std::uint8_t restOfNode = 1;  // its rows from this one on
  };
  std::vector<Row> rows_;
  // A node's entries of L come in groups, each within one earlier node. Its products are those of
  // the group's last row. Without nodes each entry is a group, and none is listed.
  std::vector<std::uint8_t> groupSizes_;
  std::vector<std::uint8_t> counts_;  // of products, for each group
  bool hasNodes_ = false;
  std::vector<Product> products_;
  std::vector<Real> pivots_;  // for Cholesky, which stores only their inverses
};

}  // namespace pipegpu
