#include "preconditioners/multigrid/spectrum_bound.hpp"

#include <cmath>

namespace pipegpu {
namespace {

// By bisection: T - tI is negative definite for any t above it.
double largestOfTridiagonal(const std::vector<double>& diagonal,
                            const std::vector<double>& squaresBefore) {
  double low = 0, high = 4;
  for (int halving = 0; halving < 16; ++halving) {
    const double middle = (low + high) / 2;
    double pivot = -1;
    for (std::size_t k = 0; k < diagonal.size() && pivot < 0; ++k)
      pivot = diagonal[k] - middle - (k > 0 ? squaresBefore[k] / pivot : 0);
    (pivot < 0 ? high : low) = middle;
  }
  return high;
}

// Four sums hide the latency of one.
template <class Term>
double sumOverRows(int rows, Term term) {
  double sums[4] = {};
  int row = 0;
  for (; row + 4 <= rows; row += 4) {
    for (int lane = 0; lane < 4; ++lane) sums[lane] += term(row + lane);
  }
  for (; row < rows; ++row) sums[0] += term(row);
  return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

}  // namespace

// DA is symmetric in the inner product of 1 / D. The vectors are normalised only as they are used.
Real estimateLargestEigenvalue(const LevelOperator& scaled, const Real* scales, Offset firstRow,
                               int steps) {
  const ActivityScope scope(Activity::coarsen);
  Device& host = scaled.local.device();
  Ranks& ranks = scaled.neighbours->ranks();
  const int rows = scaled.local.rows();
  const std::size_t length = scaled.fullLength();
  const HostArray<Real> storage(host, 4 * length, 0);
  Real *const weights = storage.data(), *const product = weights + length;
  Real *next = product + length, *last = next + length;
  double square = ranks.total(sumOverRows(rows, [&](int row) {
    const Real noise = noiseAt(firstRow + row) - Real{0.5};
    weights[row] = 1 / std::abs(scales[row]);
    next[row] = noise * std::sqrt(std::abs(scales[row]));
    return noise * noise;
  }));

  std::vector<double> diagonal, squares;
  for (double lastNorm = 1; static_cast<int>(diagonal.size()) < steps && square > 1e-10;) {
    scaled.neighbours->spread(next, scaled.width());
    scaled.local.multiplyOnHost(next, product);
    const double curvature =
        sumOverRows(rows, [&](int row) { return product[row] * weights[row] * next[row]; });
    diagonal.push_back(ranks.total(curvature) / square);
    squares.push_back(square);
    const auto scale = static_cast<Real>(1 / std::sqrt(square));
    const auto alpha = static_cast<Real>(diagonal.back());
    const auto beta = static_cast<Real>(std::sqrt(square) / lastNorm);
    lastNorm = std::sqrt(square);
    square = ranks.total(sumOverRows(rows, [&](int row) {
      last[row] = scale * (product[row] - alpha * next[row]) - beta * last[row];
      return last[row] * weights[row] * last[row];
    }));
    std::swap(next, last);
  }
  return static_cast<Real>(largestOfTridiagonal(diagonal, squares));
}

}  // namespace pipegpu
