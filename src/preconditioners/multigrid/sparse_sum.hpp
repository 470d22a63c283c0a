#pragma once

#include <utility>

#include "preconditioners/multigrid/block_matrix.hpp"

namespace pipegpu {

// A sum of multiples of the rows of a matrix with blocks of one entry. For one thread.
class SparseSum {
 public:
  SparseSum(Device& host, const BlockView& matrix)
      : matrix_(matrix),
        sums_(host, matrix.columns, 0),
        marks_(host, matrix.columns, -1),
        columns_(host, matrix.columns + 1) {}

  // Adds weightOf(k) times row rows[k]. It is quicker if it need not list the columns.
  template <bool lists, class WeightOf>
  void add(const int* rows, int rowCount, WeightOf weightOf) {
    const BlockView matrix = matrix_;
    int *const columns = columns_.data(), *const marks = marks_.data();
    Real* const sums = sums_.data();
    const int mark = ++lastMark_;
    int count = 0;
    for (int k = 0; k < rowCount; ++k) {
      const Real weight = weightOf(k);
      for (Offset l = matrix.starts[rows[k]], end = matrix.starts[rows[k] + 1]; l < end; ++l) {
        const int column = matrix.columnIndices[l];
        sums[column] += weight * matrix.values[l];
        if (!lists) continue;
        columns[count] = column;
        count += std::exchange(marks[column], mark) != mark;
      }
    }
    count_ = count;
  }

  const int* columns() const { return columns_.data(); }
  int count() const { return count_; }
  // Each column must be taken before the next sum.
  Real take(int column) const { return std::exchange(sums_[column], 0); }

 private:
  BlockView matrix_;
  HostArray<Real> sums_;
  HostArray<int> marks_, columns_;
  int lastMark_ = 0, count_ = 0;
};

}  // namespace pipegpu
