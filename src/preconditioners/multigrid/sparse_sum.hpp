#pragma once

#include <cstring>
#include <utility>

#include "preconditioners/multigrid/block_matrix.hpp"

namespace pipegpu {

// A sum of multiples of the rows of a matrix with blocks of one entry. For one thread. The rows are
// short, and a loop over each would end unpredictably. So they are lined up first, `chunk` entries
// at a time, and then scattered in one loop.
template <int chunk>
class SparseSum {
 public:
  SparseSum(Device& host, const BlockView& matrix)
      : matrix_(matrix),
        sums_(HostArray<Real>::zeros(host, matrix.columns + 1)),
        marks_(HostArray<int>::zeros(host, matrix.columns + 1)),
        columns_(host, matrix.columns + 1) {}

  // Adds weightOf(k) times row rows[k]. Only if it `findsColumns` does it list them.
  template <bool findsColumns, class WeightOf>
  void add(const int* rows, int rowCount, WeightOf weightOf) {
    marks_[matrix_.columns] = ++mark_;
    count_ = 0;
    Offset terms = 0;
    for (int first = 0; first < rowCount; first += rowsAtOnce) {
      const int count = std::min(rowsAtOnce, rowCount - first);
      int bounds[rowsAtOnce][2];
      Real weights[rowsAtOnce];
      for (int k = 0; k < count; ++k)
        std::memcpy(bounds[k], matrix_.starts + rows[first + k], sizeof bounds[k]);
      for (int k = 0; k < count; ++k) {
        __builtin_prefetch(matrix_.columnIndices + bounds[k][0]);
        __builtin_prefetch(matrix_.values + bounds[k][0]);
        weights[k] = weightOf(first + k);
      }
      terms = lineUp<findsColumns>(bounds, weights, count, terms);
    }
    scatter<findsColumns>(terms);
  }

  const int* columns() const { return columns_.data(); }
  int count() const { return count_; }
  // Each column must be taken before the next sum.
  Real take(int column) const { return std::exchange(sums_[column], 0); }
  void store(const int* columns, int count, int /*width*/, Real* values) const {
    for (int k = 0; k < count; ++k) values[k] = take(columns[k]);
  }

 private:
  static constexpr int rowsAtOnce = 64, mostTerms = 512, batch = 4;

  // Takes and returns the count of the terms that wait.
  template <bool findsColumns>
  Offset lineUp(const int (*bounds)[2], const Real* weights, int count, Offset terms) {
    const BlockView matrix = matrix_;
    const Offset entries = blockCount(matrix);
    for (int k = 0; k < count; ++k) {
      for (Offset at = bounds[k][0], end = bounds[k][1]; at < end; at += chunk) {
        if (at + chunk <= entries) {
          std::memcpy(termColumns_ + terms, matrix.columnIndices + at, chunk * sizeof(int));
          scaleChunk(weights[k], matrix.values + at, terms_ + terms);
        } else {
          lineUpLastEntries(weights[k], at, terms);
        }
        terms += std::min<Offset>(chunk, end - at);
        if (terms >= mostTerms) scatter<findsColumns>(std::exchange(terms, 0));
      }
    }
    return terms;
  }

  static void scaleChunk(Real weight, const Real* values, Real* terms) {
    Real lanes __attribute__((vector_size(16)));
    for (int k = 0; k < chunk; k += sizeof lanes / sizeof(Real)) {
      std::memcpy(&lanes, values + k, sizeof lanes);
      lanes *= weight;
      std::memcpy(terms + k, &lanes, sizeof lanes);
    }
  }

  __attribute__((noinline, cold)) void lineUpLastEntries(Real weight, Offset at, Offset place) {
    for (; at < blockCount(matrix_); ++at, ++place)
      termColumns_[place] = matrix_.columnIndices[at], terms_[place] = weight * matrix_.values[at];
  }

  // A batch is loaded before any of it is stored, or each load would wait for the last address.
  template <bool findsColumns>
  __attribute__((noinline)) void scatter(Offset terms) {
    int *const found = columns_.data(), *const marks = marks_.data();
    Real* const sums = sums_.data();
    const int mark = mark_;
    Offset count = count_;
    std::fill_n(termColumns_ + terms, batch, matrix_.columns);
    for (Offset first = 0; first < terms; first += batch) {
      Offset columns[batch];
      for (int k = 0; k < batch; ++k) columns[k] = termColumns_[first + k];
      for (int k = 0; k < batch; ++k) sums[columns[k]] += terms_[first + k];
      if (!findsColumns) continue;
      bool isNew[batch];
      for (int k = 0; k < batch; ++k) isNew[k] = std::exchange(marks[columns[k]], mark) != mark;
      for (int k = 0; k < batch; ++k)
        found[count] = static_cast<int>(columns[k]), count += isNew[k];
    }
    count_ = static_cast<int>(count);
  }

  BlockView matrix_;
  HostArray<Real> sums_;  // with a column beyond the matrix's, which fills the last batch
  HostArray<int> marks_, columns_;
  int mark_ = 0, count_ = 0;
  int termColumns_[mostTerms + chunk + batch] = {};
  Real terms_[mostTerms + chunk + batch] = {};
};

}  // namespace pipegpu
