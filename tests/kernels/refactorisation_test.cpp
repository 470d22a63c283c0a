// An incomplete factorisation equals its matrix wherever that has an entry.
#include "preconditioners/refactorisation.hpp"

#include <gtest/gtest.h>

#include <cmath>
#include <map>

#include "reference.hpp"

namespace pipegpu::test {
namespace {

// The pattern of a matrix's factors, in the formats of factors.hpp
struct Factor {
  Factor(const Pattern& matrix, bool isCholesky) {
    const auto appendUpper = [&](int row) {
      std::copy_if(matrix.row(row), matrix.row(row + 1), std::back_inserter(pattern.columnIndices),
                   [&](Index column) { return column > row; });
      pattern.columnIndices.push_back(row);
      rows.resize(pattern.columnIndices.size(), row);
    };
    for (int row = 0; row < matrix.rows; ++row, pattern.endRow()) {
      if (isCholesky) appendUpper(row);
      for (const Index* column = matrix.row(row); !isCholesky && *column < row; ++column) {
        pattern.columnIndices.push_back(*column);
        rows.push_back(row);
      }
    }
    for (int row = matrix.rows - 1; !isCholesky && row >= 0; --row) appendUpper(row);
  }

  OwnedPattern pattern;
  std::vector<int> rows;  // of the entries
};

// Nodes of these sizes in turn, with neighbours at three distances. The diagonal dominates.
Matrix nodalMatrix(const std::vector<int>& sizes) {
  constexpr int nodes = 40;
  std::vector<int> nodeOf;
  for (int node = 0; node < nodes; ++node)
    nodeOf.resize(nodeOf.size() + sizes[node % sizes.size()], node);
  Matrix matrix;
  const int rows = matrix.pattern.columns = static_cast<int>(nodeOf.size());
  for (int i = 0; i < rows; ++i, matrix.pattern.endRow()) {
    for (int j = 0; j < rows; ++j) {
      const int distance = std::abs(nodeOf[i] - nodeOf[j]);
      if (distance > 1 && distance != 5 && distance != 6) continue;
      matrix.pattern.columnIndices.push_back(j);
      matrix.values.push_back(static_cast<Real>(i == j ? 4 : 0.1 * std::cos(i * j)));
    }
  }
  return matrix;
}

void expectFactorsToReproduce(Matrix matrix, bool isCholesky) {
  const Pattern pattern = matrix.pattern.view();
  for (std::size_t k = 0; !isCholesky && k < matrix.values.size(); k += 3)
    matrix.values[k] *= Real{1.1};
  const Factor factor(pattern, isCholesky);
  Values values(factor.rows.size(), notANumber);
  auto plan = Refactorisation::plan(pattern, factor.pattern.view(),
                                    static_cast<Offset>(values.size()), isCholesky);
  ASSERT_TRUE(plan && plan->run(pattern, matrix.values.data(), {}, values.data()));

  std::map<std::pair<Index, Index>, double> stored;
  for (std::size_t k = 0; k < values.size(); ++k)
    stored[{factor.rows[k], factor.pattern.columnIndices[k]}] = values[k];
  const auto lower = [&](Index i, Index k) {
    return i == k ? 1 : isCholesky ? -stored[{k, i}] : stored[{i, k}];
  };
  const auto upper = [&](Index k, Index j) {
    return k == j       ? 1 / stored[{k, k}]
           : isCholesky ? -stored[{k, j}] / stored[{k, k}]
                        : stored[{k, j}];
  };
  for (Index i = 0; i < pattern.rows; ++i) {
    for (Index at = pattern.rowStarts[i]; at < pattern.rowStarts[i + 1]; ++at) {
      const Index j = pattern.columnIndices[at];
      double sum = 0;
      for (Index k = std::max<Index>(0, i - 42); k <= std::min(i, j); ++k)
        sum += lower(i, k) * upper(k, j);
      EXPECT_NEAR(sum, matrix.values[at], 200 * epsilon) << i << ", " << j;
    }
  }
  EXPECT_FALSE(plan->run(pattern, matrix.values.data(), {1e6, 0, false}, values.data()));
}

TEST(HostRefactorisation, ReproducesTheMatrixOnItsPattern) {
  for (const bool isCholesky : {false, true}) {
    expectFactorsToReproduce(stencil(200, 1, {1, 13, 14, 15}, false), isCholesky);
    for (const std::vector<int>& sizes : {std::vector{2}, {3}, {6}, {4, 1, 5, 2, 3, 1}})
      expectFactorsToReproduce(nodalMatrix(sizes), isCholesky);
  }
}

TEST(HostRefactorisation, RefusesAnotherPattern) {
  const Matrix matrix = stencil(50, 1, {1, 7}, false), other = stencil(50, 1, {1, 8}, false);
  for (const bool isCholesky : {false, true}) {
    const Factor factor(other.pattern.view(), isCholesky);
    EXPECT_FALSE(Refactorisation::plan(matrix.pattern.view(), factor.pattern.view(),
                                       static_cast<Offset>(factor.rows.size()), isCholesky));
  }
}

}  // namespace
}  // namespace pipegpu::test
