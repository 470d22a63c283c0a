#include "preconditioners/multigrid/couplings.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstring>
#include <limits>
#include <numeric>

#include "device/share_out.hpp"

namespace pipegpu {
namespace {

constexpr Real smallest = std::numeric_limits<Real>::min();
constexpr int strengthsAtOnce = 16;  // so they have that much room after them

// A bit for each of a row's entries with a strength in [least, end). A long row has none: it makes
// a large aggregate anyway.
std::uint64_t entriesBetween(const BlockView& a, const std::uint8_t* strengths, int row, int least,
                             int end) {
  constexpr int longest = 48;
  const int first = a.starts[row], length = lengthOf(a, row);
  if (length > longest) return 0;
  using Bytes = std::uint8_t __attribute__((vector_size(strengthsAtOnce)));
  constexpr std::uint64_t lowBits = 0x0101010101010101;
  // A product with this has the low bits of eight bytes in its highest.
  constexpr std::uint64_t gathering =
      __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? 0x0102040810204080 : 0x8040201008040201;
  std::uint64_t bits = 0;
  for (int k = 0; k < length; k += strengthsAtOnce) {
    Bytes given;
    std::memcpy(&given, strengths + first + k, sizeof given);
    const auto areBetween =
        given - static_cast<std::uint8_t>(least) < static_cast<std::uint8_t>(end - least);
    std::uint64_t words[2];
    std::memcpy(words, &areBetween, sizeof words);
    bits |= ((words[0] & lowBits) * gathering >> 56 | (words[1] & lowBits) * gathering >> 56 << 8)
            << k;
  }
  return bits & ((std::uint64_t{1} << length) - 1);
}

// The low bits of a row's first few strong columns, filled up with the first, or with its own
struct StrongColumns {
  static constexpr int most = 8;
  using Lanes = std::uint16_t __attribute__((vector_size(most * sizeof(std::uint16_t))));

  bool meets(const StrongColumns& other) const {
    auto same = other.lanes == lanes[0];
    for (int k = 1; k < most; ++k) same |= other.lanes == lanes[k];
    std::uint64_t words[2];
    std::memcpy(words, &same, sizeof words);
    return (words[0] | words[1]) != 0;
  }

  Lanes lanes;
};

void listStrongColumns(const BlockView a, const std::uint8_t* strengths, int least, int begin,
                       int end, StrongColumns* strong) {
  for (int row = begin; row < end; ++row) {
    std::uint64_t left = entriesBetween(a, strengths, row, least, Couplings::fullStrength + 1);
    const int* const columns = a.columnIndices + a.starts[row];
    const auto next = [&] {
      return static_cast<std::uint16_t>(left == 0 ? row : columns[__builtin_ctzll(left)]);
    };
    StrongColumns::Lanes& lanes = strong[row].lanes = StrongColumns::Lanes{} + next();
    for (int k = 1; (left &= left - 1) != 0 && k < StrongColumns::most; ++k) lanes[k] = next();
  }
}

void raiseDetours(const BlockView a, const std::uint8_t* given, const StrongColumns* strong,
                  int least, int begin, int end, std::uint8_t* raised) {
  std::copy(given + a.starts[begin], given + a.starts[end], raised + a.starts[begin]);
  for (int row = begin; row < end; ++row) {
    const StrongColumns own = strong[row];
    const int first = a.starts[row];
    for (std::uint64_t left = entriesBetween(a, given, row, (least + 2) / 3, least); left != 0;
         left &= left - 1) {
      const int k = first + __builtin_ctzll(left), other = a.columnIndices[k];
      if (other < a.rows)
        raised[k] =
            static_cast<std::uint8_t>(given[k] + (least - given[k]) * own.meets(strong[other]));
    }
  }
}

// Sets the diagonal, and the weights 1 / sqrt|a_ii|. A row with nothing else in it takes no part in
// the spectrum, and one whose diagonal is mere rounding cannot be scaled: their weights are zero.
void weighRows(const BlockView a, int begin, int end, const Real* magnitudes, Real* diagonal,
               Real* weights) {
  constexpr Real rounding = 16 * std::numeric_limits<Real>::epsilon();
  const int size = a.height;
  for (int node = begin; node < end; ++node) {
    const int length = lengthOf(a, node), own = placeOfDiagonal(a, node);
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

// 1 / a_ii, or less by max(1, (1 + radius) / 2)
Real scaleOfRow(const Real* entries, int length, Real diagonal, Real radius) {
  Real pivot = diagonal * (3 + radius + std::abs(1 - radius)) / 4;
  for (int k = 0; diagonal == 0 && k < length; ++k) pivot += std::abs(entries[k]);
  return std::abs(pivot) < smallest ? 1 : 1 / pivot;
}

Real scaleOfStrengths(Real largest) {
  return (Couplings::fullStrength + Real{0.5}) / (largest + 1000 * smallest);
}

// These two set all but the diagonal for some nodes, and return whether their rows are finite.
bool surveyScalarRows(const BlockView a, int begin, int end, const Real* weights,
                      Couplings& couplings, std::vector<int>& tightRows) {
  constexpr Real leastPositive = 0.25;
  std::uint8_t* const strengths = couplings.strengths.data();
  std::vector<Real> scratch;
  for (int row = begin; row < end; ++row) {
    const int first = a.starts[row], length = a.starts[row + 1] - first;
    const int* const columns = a.columnIndices + first;
    const Real* const entries = a.values + first;
    if (static_cast<int>(scratch.size()) < length) scratch.resize(length);
    Real* const sizes = scratch.data();
    const Real diagonal = couplings.diagonal[row], weight = weights[row];
    // Smooth errors vary slowly only along the negative entries.
    const Real signs[] = {std::copysign(Real{1}, -diagonal), 0};
    Real sum = 0, largest = 0, least = 0;
    for (int k = 0; k < length; ++k) {
      const Real term = entries[k] * weights[columns[k]], size = term * signs[columns[k] == row];
      sum += std::abs(term);
      largest = std::max(largest, size), least = std::min(least, size);
      sizes[k] = size + std::abs(size);
    }
    if (0 * sum != 0) return false;
    const Real radius = weight > 0 ? sum * weight - 1 : 0;
    const bool follows = radius < Couplings::dominance && followsOthers(entries, length, diagonal);
    couplings.radii[row] = follows ? Couplings::dominance : static_cast<float>(radius);
    couplings.scales[row] = scaleOfRow(entries, length, diagonal, radius);
    couplings.largest[row] = static_cast<float>(2 * largest * weight);
    if (std::max(largest, -least) * weight > Couplings::tightness &&
        -least * weight > leastPositive)
      tightRows.push_back(row);
    const Real scale = scaleOfStrengths(2 * largest);
    for (int k = 0; k < length; ++k)
      strengths[first + k] = static_cast<std::uint8_t>(sizes[k] * scale);
  }
  return true;
}

// `fixedSize` is the size of the blocks, or zero.
template <int fixedSize>
bool surveyBlockRows(const BlockView a, int begin, int end, const Real* weights,
                     Couplings& couplings) {
  const int size = fixedSize > 0 ? fixedSize : a.height;
  std::uint8_t* const strengths = couplings.strengths.data();
  std::vector<Real> sizes;
  for (int node = begin; node < end; ++node) {
    const int first = a.starts[node], length = a.starts[node + 1] - first;
    const int* const columns = a.columnIndices + first;
    const Real* const entries = a.values + Offset{first} * size * size;
    const Offset pitch = Offset{length} * size, firstRow = Offset{node} * size;
    if (static_cast<int>(sizes.size()) < length) sizes.resize(length);
    Real sums[MAX_NODE_ROWS] = {}, largest = 0;
    for (Offset k = 0; k < length; ++k) {
      const Real* const others = weights + Offset{columns[k]} * size;
      Real total = 0;
      for (int r = 0; r < size; ++r) {
        const Real* const entry = entries + r * pitch + k * size;
        Real part = std::abs(entry[0] * others[0]);
        for (int c = 1; c < size; ++c) part += std::abs(entry[c] * others[c]);
        sums[r] += part;
        total += weights[firstRow + r] * part;
      }
      sizes[k] = columns[k] == node ? 0 : total;
      largest = std::max(largest, sizes[k]);
    }
    for (int r = 0; r < size; ++r) {
      if (0 * sums[r] != 0) return false;
      const Offset row = firstRow + r;
      const Real radius = weights[row] > 0 ? sums[r] * weights[row] - 1 : 0;
      couplings.radii[row] = static_cast<float>(radius);
      couplings.scales[row] =
          scaleOfRow(entries + r * pitch, length * size, couplings.diagonal[row], radius);
    }
    couplings.largest[node] = static_cast<float>(largest);
    const Real scale = scaleOfStrengths(largest);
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
  strengths = {host, std::size_t(blockCount(a)) + strengthsAtOnce};
  const HostArray<Real> weights(host, std::size_t(a.columns) * size);
  shareRows(host, a, 2, [&](int begin, int end) {
    weighRows(a, begin, end, magnitudes, diagonal.data(), weights.data());
  });
  matrix.neighbours->spread(weights.data(), size);

  std::atomic<bool> allAreFinite{true};
  const std::vector<int> bounds = boundsOfRuns(host, a, 3 * size * size);
  std::vector<std::vector<int>> tightOfRuns(bounds.size() - 1);
  const auto surveyBlocks = size == 3               ? surveyBlockRows<3>
                            : size == MAX_NODE_ROWS ? surveyBlockRows<MAX_NODE_ROWS>
                                                    : surveyBlockRows<0>;
  shareOut(host, static_cast<int>(tightOfRuns.size()), [&](int run) {
    const int begin = bounds[run], end = bounds[run + 1];
    if (size == 1 ? !surveyScalarRows(a, begin, end, weights.data(), *this, tightOfRuns[run])
                  : !surveyBlocks(a, begin, end, weights.data(), *this))
      allAreFinite = false;
  });
  for (const std::vector<int>& rows : tightOfRuns)
    tightRows.insert(tightRows.end(), rows.begin(), rows.end());
  areFinite = allAreFinite;
}

void Couplings::countDetours(Device& host, const BlockView& matrix, int least) {
  if (matrix.height > 1) return;
  const BlockView a = matrix;
  const std::uint8_t* const given = strengths.data();
  const HostArray<StrongColumns> strongOfRows(host, a.rows);
  StrongColumns* const strong = strongOfRows.data();
  shareRows(host, a, 2,
            [&](int begin, int end) { listStrongColumns(a, given, least, begin, end, strong); });
  withDetours_ = {host, std::size_t(blockCount(a))};
  shareRows(host, a, 4, [&](int begin, int end) {
    raiseDetours(a, given, strong, least, begin, end, withDetours_.data());
  });
}

bool Couplings::haveMovedFrom(Device& host, const Couplings& before,
                              const BlockView& matrix) const {
  constexpr std::uint8_t mostChange = fullStrength * 2 / 5;
  std::atomic<bool> haveMoved{false};
  shareRows(host, matrix, 0.5, [&](Offset begin, Offset end) {
    const std::uint8_t *now = strengths.data(), *then = before.strengths.data();
    std::uint8_t change = 0;
    for (int k = matrix.starts[begin], last = matrix.starts[end]; k < last; ++k)
      change =
          std::max<std::uint8_t>(change, std::max(now[k], then[k]) - std::min(now[k], then[k]));
    int moved = static_cast<int>(change > mostChange);
    for (Offset row = begin * matrix.height; row < end * matrix.height; ++row) {
      moved |= static_cast<int>(isFixed(row) != before.isFixed(row)) &
               static_cast<int>(std::abs(radii[row] - before.radii[row]) > 0.2F);
    }
    if (moved != 0) haveMoved = true;
  });
  return haveMoved || hasNewJumps(before, matrix);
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
