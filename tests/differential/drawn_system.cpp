#include "differential/drawn_system.hpp"

#include <cmath>
#include <limits>
#include <numeric>

#include "support/tolerances.hpp"

namespace pipegpu::differential {
namespace {

// Exponents are chosen for doubles, and shrink with the range of a narrower type.
double powerOfTen(double exponent) {
  return std::pow(10.0, exponent * std::numeric_limits<PetscReal>::max_exponent10 / 308);
}

}  // namespace

DrawnSystem::DrawnSystem(const Case& drawn, Random& random)
    : family(drawn.family()),
      isSymmetric(drawn.needsSymmetry() || isSingular() || random.below(2) == 0) {
  const auto sizeOf = [&](Field field) { return std::stoi(nameOf(field, drawn[field])); };
  const int blockSize = drawn.blockSize(), height = sizeOf(Field::height);
  const int width = (sizeOf(Field::width) + blockSize - 1) / blockSize * blockSize;
  entryScale = family == Family::scaledMatrix ? powerOfTen(random.between(-120, 120))
               : family == Family::unitRows   ? powerOfTen(random.between(-3, 12))
                                              : std::pow(10.0, random.below(7) - 3);
  if (family == Family::scaledRhs) solutionScale = powerOfTen(random.between(-140, 140));
  if (family == Family::inexact) solutionScale = std::pow(10.0, random.between(-10, 6));

  addDiffusion(width, height, random);
  if (!isSingular()) imposeBoundary(width, height, random);
  if (family == Family::saddlePoint) addConstraints(blockSize * (1 + size() / 12), random);
  if (family == Family::indefinite) {
    const double shift = entryScale * random.between(0.2, 3);
    for (int i = 0; i < size(); ++i) rows[i][i] -= shift;
  }
  for (auto& row : rows) {
    for (auto& entry : row) entry.second = static_cast<PetscReal>(entry.second);
  }
  drawRightHandSide(random);
}

// Five points with free edges, and upwind convection unless it must be symmetric.
void DrawnSystem::addDiffusion(int width, int height, Random& random) {
  rows.resize(static_cast<std::size_t>(width) * height);
  fixedWeights.resize(rows.size());
  const double decades = family == Family::contrast ? random.between(2, 10) : random.below(2) / 2.0;
  const double convection = isSymmetric ? 0 : random.between(0, 3);
  const bool isLayered = random.below(2) == 0;
  double coefficient = entryScale;
  for (int i = 0; i < size(); ++i) {
    if (!isLayered || random.below(width) == 0) {
      coefficient = entryScale * std::pow(10.0, random.between(-decades, decades));
    }
    for (const int j : {i % width + 1 < width ? i + 1 : size(), i + width}) {
      if (j >= size()) continue;
      rows[i][i] += coefficient;
      rows[i][j] -= coefficient;
      rows[j][j] += coefficient * (1 + convection);
      rows[j][i] -= coefficient * (1 + convection);
    }
  }
}

void DrawnSystem::imposeBoundary(int width, int height, Random& random) {
  const double penalty = random.below(2) == 0 ? 1e30 : std::pow(10.0, random.between(8, 30));
  for (int i = 0; i < size(); ++i) {
    const bool isOnSide = i % width == 0 || i % width == width - 1;
    if (!isOnSide && (height == 1 || (i >= width && i < size() - width))) continue;
    if (family == Family::penalty) {
      rows[i][i] += fixedWeights[i] = powerOfTen(std::log10(penalty));
    } else if (family == Family::unitRows) {
      for (auto& [column, value] : rows[i]) {
        value = 0;
        if (isSymmetric) rows[column].at(i) = 0;
      }
      rows[i][i] = fixedWeights[i] = 1;
    } else {
      rows[i][i] *= 1.5;
    }
  }
}

// Each ties two unknowns of its own together, with a zero on the diagonal.
void DrawnSystem::addConstraints(int count, Random& random) {
  const int unknowns = size();
  for (int k = 0; k < count; ++k) {
    const int row = size(), first = k * unknowns / count;
    rows.push_back({{row, 0.0}});
    fixedWeights.push_back(0);
    rows[row][first] = rows[first][row] = random.between(0.5, 2);
    if (first + 1 < unknowns) rows[row][first + 1] = rows[first + 1][row] = -random.between(0.5, 2);
  }
}

void DrawnSystem::drawRightHandSide(Random& random) {
  const bool hasFixedRows = family == Family::penalty || family == Family::unitRows;
  const bool isUniform = !isSingular() && random.below(3) == 0;
  const double load = hasFixedRows && random.below(3) == 0 ? 0 : entryScale * solutionScale;
  const double boundary = load != 0 && random.below(3) == 0 ? 0 : random.below(2) == 0 ? 3 : 1e-3;
  b.resize(size());
  for (int i = 0; i < size(); ++i) {
    const double factor = isUniform ? 1 : random.between(-1, 1);
    b[i] = factor * (fixedWeights[i] != 0 ? boundary * fixedWeights[i] : load);
  }
  if (isSingular()) {
    const double mean = std::accumulate(b.begin(), b.end(), 0.0) / size();
    const double kept = family == Family::unsolvable ? std::pow(10.0, -random.below(8)) : 0;
    for (double& entry : b) entry += kept * load - mean;
  }
  for (double& entry : b) entry = static_cast<PetscReal>(entry);
}

Numbers DrawnSystem::residual(const Numbers& x) const {
  Numbers result(size());
  for (int i = 0; i < size(); ++i) {
    long double sum = b[i], magnitudes = std::abs(b[i]);
    for (const auto& [column, value] : rows[i]) {
      const long double term = static_cast<long double>(value) * x[column];
      sum -= term;
      magnitudes += std::abs(term);
    }
    const bool isRounding = std::abs(sum) <= test::roundingTolerance * magnitudes;
    result[i] = isRounding && !isSingular() ? 0 : static_cast<double>(sum);
  }
  return result;
}

}  // namespace pipegpu::differential
