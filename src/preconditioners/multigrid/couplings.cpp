#include "preconditioners/multigrid/couplings.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <limits>
#include <numeric>

namespace pipegpu {
namespace {

// Sets the diagonal, and the weights 1 / sqrt|a_ii|. A row with nothing else in it takes no part in
// the spectrum, and one whose diagonal is mere rounding cannot be scaled: their weights are zero.
void weighRows(const BlockView a, int begin, int end, const Real* magnitudes, Real* diagonal,
               Real* weights) {
  constexpr Real rounding = 16 * std::numeric_limits<Real>::epsilon();
  const int size = a.height;
  for (int node = begin; node < end; ++node) {
    const int* columns = a.columnIndices + a.starts[node];
    const int length = lengthOf(a, node);
    int own = 0;
    while (own < length && columns[own] != node) ++own;
    const bool hasDiagonal = own < length;
    for (int r = 0; r < size; ++r) {
      const Offset row = Offset{node} * size + r;
      const Real* entries = a.values + valuesAt(a, node, r);
      const Real* pivot = hasDiagonal ? entries + Offset{own} * size + r : nullptr;
      const Real* other = entries;
      const Real* const last = entries + Offset{length} * size;
      while (other != last && (*other == 0 || other == pivot)) ++other;
      const Real entry = pivot ? *pivot : 0;
      const bool isLost = magnitudes && std::abs(entry) <= rounding * std::abs(magnitudes[row]);
      diagonal[row] = isLost ? magnitudes[row] : entry;
      weights[row] = isLost || entry == 0 || other == last ? 0 : 1 / std::sqrt(std::abs(entry));
    }
  }
}

// A soft node among stiff ones has small scaled entries, and yet its value is theirs.
bool followsOthers(const Real* entries, int length, Real diagonal) {
  Real sum = 0;
  for (int k = 0; k < length; ++k) sum += std::abs(entries[k]);
  return diagonal != 0 && sum > Real{1.5} * std::abs(diagonal);
}

// Sets the radii, scales and strengths of these nodes, and returns whether their rows are finite.
// `fixedSize` is the size of the blocks, or zero.
template <int fixedSize>
bool surveyRows(const BlockView a, int begin, int end, const Real* weights, Couplings& couplings) {
  constexpr Real smallest = std::numeric_limits<Real>::min();
  const int size = fixedSize > 0 ? fixedSize : a.height;
  const Real* const diagonal = couplings.diagonal.data();
  float* const radii = couplings.radii.data();
  Real* const scales = couplings.scales.data();
  std::uint8_t* const strengths = couplings.strengths.data();
  std::vector<Real> scratch;
  Real zeros = 0;
  for (int node = begin; node < end; ++node) {
    const int first = a.starts[node], length = a.starts[node + 1] - first;
    const int* const columns = a.columnIndices + first;
    if (static_cast<int>(scratch.size()) < length) scratch.resize(length);
    Real* const sizes = scratch.data();
    const Real* entry = a.values + Offset{first} * size * size;
    Real largest = 0;
    for (int r = 0; r < size; ++r) {
      const Offset row = Offset{node} * size + r;
      const Real weight = weights[row], sign = std::copysign(Real{1}, -diagonal[row]);
      Real sum = 0;
      for (int k = 0; k < length; ++k) {
        const Real* others = weights + Offset{columns[k]} * size;
        const Real term = *entry++ * others[0];
        Real part = std::abs(term);
        for (int c = 1; c < size; ++c) part += std::abs(*entry++ * others[c]);
        sum += part;
        // Smooth errors of a scalar problem vary slowly only along its negative entries.
        sizes[k] = size == 1            ? part + sign * term
                   : columns[k] == node ? 0
                                        : (r == 0 ? 0 : sizes[k]) + weight * part;
        largest = std::max(largest, sizes[k]);
      }
      zeros += 0 * sum;
      const Real radius = weight > 0 ? sum * weight - 1 : 0;
      radii[row] = static_cast<float>(radius);
      Real pivot =
          diagonal[row] * (3 + radius + std::abs(1 - radius)) / 4;  // max(1, (1 + radius) / 2)
      if (size == 1 && radius < Couplings::dominance &&
          followsOthers(entry - length, length, diagonal[row]))
        radii[row] = Couplings::dominance;
      for (int k = 1; diagonal[row] == 0 && k <= length * size; ++k) pivot += std::abs(entry[-k]);
      scales[row] = std::abs(pivot) < smallest ? 1 : 1 / pivot;
    }
    if (zeros != 0) return false;
    couplings.largest[node] = static_cast<float>(size == 1 ? largest * weights[node] : largest);
    const Real scale = (Couplings::fullStrength + Real{0.5}) / (largest + 1000 * smallest);
    for (int k = 0; k < length; ++k)
      strengths[first + k] = static_cast<std::uint8_t>(sizes[k] * scale);
  }
  return true;
}

}  // namespace

Couplings::Couplings(Device& host, const RankRows& matrix, const Real* magnitudes) {
  const ActivityScope scope(Activity::coarsen);
  const BlockView& a = matrix.local;
  const int size = a.height;
  for (HostArray<Real>* array : {&diagonal, &scales}) *array = {host, std::size_t(a.rows) * size};
  radii = {host, std::size_t(a.rows) * size};
  largest = {host, std::size_t(a.rows)};
  strengths = {host, std::size_t(blockCount(a))};
  const HostArray<Real> weights(host, std::size_t(a.columns) * size);
  shareRows(host, a, 2, [&](int begin, int end) {
    weighRows(a, begin, end, magnitudes, diagonal.data(), weights.data());
  });
  matrix.neighbours->spread(weights.data(), size);

  std::atomic<bool> allAreFinite{true};
  shareRows(host, a, 3 * size * size, [&](int begin, int end) {
    const auto survey = size == 1 ? surveyRows<1> : size == 3 ? surveyRows<3> : surveyRows<0>;
    if (!survey(a, begin, end, weights.data(), *this)) allAreFinite = false;
  });
  areFinite = allAreFinite;
}

bool Couplings::haveMovedFrom(const Couplings& before, const BlockView& matrix) const {
  constexpr int mostChange = fullStrength * 2 / 5;
  const std::uint8_t *now = strengths.data(), *then = before.strengths.data();
  int moved = 0;
  for (int k = 0, blocks = blockCount(matrix); k < blocks; ++k)
    moved |= std::abs(now[k] - then[k]) > mostChange;
  for (Offset row = 0; row < Offset{matrix.rows} * matrix.height; ++row)
    moved |= isFixed(row) != before.isFixed(row) && std::abs(radii[row] - before.radii[row]) > 0.2;
  return moved != 0 || hasNewJumps(before, matrix);
}

// The interpolation leaks across a jump by what it was when that was made.
bool Couplings::hasNewJumps(const Couplings& before, const BlockView& matrix) const {
  constexpr Real mostGrowth = 4;
  const auto growthOf = [&](Offset node) {
    return std::abs(diagonal[node * matrix.height] / before.diagonal[node * matrix.height]);
  };
  Real least = INFINITY, most = 0;
  for (int node = 0; node < matrix.rows; ++node)
    least = std::min(least, growthOf(node)), most = std::max(most, growthOf(node));
  for (int node = 0; most > mostGrowth * least && node < matrix.rows; ++node) {
    for (int k = matrix.starts[node]; k < matrix.starts[node + 1]; ++k) {
      const int other = matrix.columnIndices[k];
      if (other < matrix.rows && !isFixed(Offset{node} * matrix.height) &&
          !isFixed(Offset{other} * matrix.height) && growthOf(node) > mostGrowth * growthOf(other))
        return true;
    }
  }
  return false;
}

bool Couplings::dampsConstant(const BlockView& matrix) const {
  constexpr Real leastDamping = 0.2;
  if (matrix.height > 1) return false;
  for (int row = 0; row < matrix.rows; ++row) {
    const Real* entries = matrix.values + matrix.starts[row];
    const Real sum = std::accumulate(entries, entries + lengthOf(matrix, row), Real{0});
    if (!(sum / diagonal[row] >= leastDamping)) return false;
  }
  return true;
}

}  // namespace pipegpu
