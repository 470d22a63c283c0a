#include "solvers/least_squares.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace pipegpu {
namespace {

constexpr Real epsilon = std::numeric_limits<Real>::epsilon();

Real sumOfMagnitudes(const Real* values, int count) {
  Real sum = 0;
  for (int i = 0; i < count; ++i) sum += std::abs(values[i]);
  return sum;
}

template <class Element>
void growTo(std::vector<Element>& elements, std::size_t size) {
  if (elements.size() < size) elements.resize(size);
}

}  // namespace

void LeastSquares::beginCycle(Real firstNorm, Form form) {
  columns_ = 0;
  firstNorm_ = residual_ = firstNorm;
  form_ = form;
  operatorNorm_ = 0;
}

Real* LeastSquares::triangleColumn(int index) {
  growTo(triangle_, (index + 1L) * (index + 2) / 2);
  growTo(rightSide_, index + 1);
  return &triangle_[index * (index + 1L) / 2];
}

bool LeastSquares::isNegligible(Real newPart, const Real* column, int count) {
  const Real size = sumOfMagnitudes(column, count);
  operatorNorm_ = std::max(operatorNorm_, size);
  return newPart <= 2 * epsilon * size;
}

const std::vector<Real>& LeastSquares::coefficients() {
  coefficients_.assign(rightSide_.begin(), rightSide_.begin() + columns_);
  for (int j = columns_ - 1; j >= 0; --j) {
    const Real* column = triangleColumn(j);
    const Real coefficient = coefficients_[j] /= column[j];
    for (int i = 0; i < j; ++i) coefficients_[i] -= coefficient * column[i];
  }
  return coefficients_;
}

// The true residual differs by E y, where a column of E is the rounding in one product and its
// projection: a modest multiple of epsilon |K|.
Real LeastSquares::roundingBound() const {
  return 100 * epsilon * operatorNorm_ * sumOfMagnitudes(coefficients_.data(), columns_);
}

LeastSquares::Growth ArnoldiLeastSquares::append(const Real* record, const Real* next) {
  const int j = columns_;
  const auto s = [&](int i) { return record[GMRES_PAIRS + 2 * i]; };
  const auto z = [&](int i) { return record[GMRES_PAIRS + 2 * i + 1]; };
  const int corrections = form_.reorthogonalises ? j : 0;
  Real uu = record[GMRES_NORM];
  Real uw = z(j);
  for (int i = 0; i < corrections; ++i) {
    uu -= s(i) * s(i);
    uw -= s(i) * z(i);
  }
  if (!(uu > Real{0.01} * record[GMRES_NORM])) return Growth::rejected;
  const Real alpha = std::sqrt(uu);

  growTo(hessenberg_, (j + 1L) * (j + 4) / 2);
  growTo(rotations_, j + 1);
  if (corrections > 0) {  // u = Vs + alpha v completes the column before
    Real* last = column(j - 1);
    const Real scale = last[j] / std::sqrt(record[GMRES_NORM]);  // 1, unless u was normalised since
    for (int i = 0; i < j; ++i) last[i] += scale * s(i);
    last[j] = scale * alpha;
    if (!rotate(j - 1)) return Growth::rejected;
  }

  // w = Vz + tau v + alpha (next u)
  Real* h = column(j);
  for (int i = 0; i < j; ++i) h[i] = z(i);
  h[j] = uw / alpha;
  h[j + 1] = std::sqrt(next[GMRES_NORM]);
  if (form_.isFlexible) {  // x moves along Mu, so the column is w's
    h[j + 1] *= alpha;
  } else {  // Kv = (w - KVs) / alpha, so h = ([z; tau] - Hs) / alpha
    for (int k = 0; k < corrections; ++k) {
      const Real* earlier = column(k);
      const Real factor = s(k);
      for (int i = 0; i <= k + 1; ++i) h[i] -= earlier[i] * factor;
    }
    for (int i = 0; i <= j; ++i) h[i] /= alpha;
  }

  const Real residualBefore = residual_;
  if (!rotate(j)) return Growth::rejected;
  hessenbergColumns_ = columns_;
  // PETSc's test for a happy breakdown
  const Real below = h[j + 1];
  const bool isExhausted =
      below == 0 || below < std::min(below / residualBefore, form_.happyTolerance);
  return isExhausted ? Growth::exhausted : Growth::regular;
}

// Makes column `index` the last of R. If it is negligible, the one before is.
bool ArnoldiLeastSquares::rotate(int index) {
  const Real* h = column(index);
  Real* r = triangleColumn(index);
  Real carried = h[0];
  for (int i = 0; i < index; ++i) {
    const Rotation& rotation = rotations_[i];
    r[i] = rotation.cosine * carried + rotation.sine * h[i + 1];
    carried = rotation.cosine * h[i + 1] - rotation.sine * carried;
  }
  const Real before = index == 0 ? firstNorm_ : rotations_[index - 1].remainder;
  r[index] = std::sqrt(carried * carried + h[index + 1] * h[index + 1]);
  if (isNegligible(r[index], h, index + 2)) {
    columns_ = index;
    residual_ = std::abs(before);
    return false;
  }
  const Real cosine = carried / r[index];
  const Real sine = h[index + 1] / r[index];
  rotations_[index] = {cosine, sine, -sine * before};
  rightSide_[index] = cosine * before;
  columns_ = index + 1;
  residual_ = std::abs(sine * before);
  return true;
}

LeastSquares::Growth SimplerLeastSquares::append(const Real* record, const Real* next) {
  const int j = columns_;
  if (j == 0) unexplained_ = 1;
  const Real alpha = std::sqrt(record[GMRES_NORM]);
  Real* r = triangleColumn(j);
  for (int i = 1; i <= j; ++i) r[i - 1] = record[GMRES_PAIRS + 2 * i + 1] / alpha;
  if (j > 0) r[j - 1] /= alpha;  // that sum was taken with u, not yet with v_j
  r[j] = std::sqrt(next[GMRES_NORM]);
  if (isNegligible(r[j], r, j + 1)) return Growth::rejected;

  const Real xi = next[GMRES_XI] / r[j];
  const Real remaining = unexplained_ - xi * xi;
  const Real noise = 1000 * epsilon;
  // A vector that has lost its orthogonality explains some of r_0 a second time.
  if (j > 0 && remaining < -std::max(unexplained_, noise)) return Growth::rejected;
  unexplained_ = remaining;
  rightSide_[j] = firstNorm_ * xi;
  ++columns_;
  residual_ = firstNorm_ * std::sqrt(std::max(unexplained_, noise));
  return unexplained_ > noise ? Growth::regular : Growth::cancelled;
}

}  // namespace pipegpu
