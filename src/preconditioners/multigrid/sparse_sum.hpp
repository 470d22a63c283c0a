#pragma once

#include <cstring>
#include <type_traits>
#include <utility>

#include "preconditioners/multigrid/block_matrix.hpp"

namespace pipegpu {

// A multiple of a row of a matrix with blocks of one entry
struct RowTerm {
  int begin, end;
  Real weight;
};

// A sum of such terms. For one thread.
class SparseSum {
 public:
  SparseSum(Device& host, const BlockView& matrix)
      : host_(host), matrix_(matrix), sums_(HostArray<Real>::zeros(host, matrix.columns)) {}

  // Adds termAt(k), for k up to `count`. Only if it `listsColumns` does it list them: each time
  // that one's sum is still zero, which needs no marks. So a column may be there twice.
  template <bool listsColumns, class TermAt>
  void add(int count, TermAt termAt) {
    using Bits = std::conditional_t<sizeof(Real) == sizeof(float), std::uint32_t, std::uint64_t>;
    const int* const columns = matrix_.columnIndices;
    const Real* const values = matrix_.values;
    Real* const sums = sums_.data();
    int* listed = columns_.data();
    Offset found = 0, room = static_cast<Offset>(columns_.size());
    for (int k = 0; k < count; ++k) {
      const RowTerm term = termAt(k);
      if (listsColumns && found + (term.end - term.begin) > room) {
        columns_.grow(host_, found + (term.end - term.begin), found);
        listed = columns_.data(), room = static_cast<Offset>(columns_.size());
      }
      for (Offset at = term.begin; at < term.end; ++at) {
        const Offset column = columns[at];
        Bits before = 0;
        std::memcpy(&before, sums + column, sizeof before);
        sums[column] += term.weight * values[at];
        if (listsColumns) listed[found] = static_cast<int>(column), found += before < 1;
      }
    }
    count_ = static_cast<int>(found);
  }

  void dropRepeats() {
    if (marks_.size() == 0) marks_ = HostArray<int>::zeros(host_, matrix_.columns);
    int *const columns = columns_.data(), *const marks = marks_.data();
    const int mark = ++mark_;
    int kept = 0;
    for (int k = 0, end = count_; k < end; ++k) {
      const int column = columns[kept] = columns[k];
      kept += std::exchange(marks[column], mark) != mark;
    }
    count_ = kept;
  }

  const int* columns() const { return columns_.data(); }
  int count() const { return count_; }
  // Each column must be taken before the next sum.
  Real take(int column) const { return std::exchange(sums_[column], 0); }
  void store(const int* columns, int count, int /*width*/, Real* values) const {
    for (int k = 0; k < count; ++k) values[k] = take(columns[k]);
  }

 private:
  Device& host_;
  BlockView matrix_;
  HostArray<Real> sums_;
  HostArray<int> marks_, columns_;
  int mark_ = 0, count_ = 0;
};

}  // namespace pipegpu
