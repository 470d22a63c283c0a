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

  // Adds weightOf(k) times row rows[k].
  template <class WeightOf>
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
        columns[count] = column;
        count += std::exchange(marks[column], mark) != mark;
      }
    }
    count_ = count;
  }

  // Row `row` of left times the matrix
  void addRowOf(const BlockView& left, int row) {
    const Real* weights = left.values + left.starts[row];
    add(left.columnIndices + left.starts[row], lengthOf(left, row),
        [weights](int k) { return weights[k]; });
  }

  const int* columns() const { return columns_.data(); }
  int count() const { return count_; }
  // Each column must be taken before the next sum.
  Real take(int column) const { return std::exchange(sums_[column], 0); }
  void store(const int* columns, int count, int /*width*/, Real* values) const {
    for (int k = 0; k < count; ++k) values[k] = take(columns[k]);
  }

 private:
  BlockView matrix_;
  HostArray<Real> sums_;
  HostArray<int> marks_, columns_;
  int lastMark_ = 0, count_ = 0;
};

}  // namespace pipegpu
