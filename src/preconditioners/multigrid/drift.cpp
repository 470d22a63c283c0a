#include "preconditioners/multigrid/drift.hpp"

#include <cmath>
#include <limits>
#include <mutex>
#include <numeric>

#include "device/grid.hpp"
#include "preconditioners/multigrid/dense_inverse.hpp"
#include "preconditioners/multigrid/spectrum_bound.hpp"

namespace pipegpu {
namespace {

using Values = HostArray<Real>;

// Of some numbers. With one that is not finite, it has no bounds.
struct Range {
  Real least = INFINITY, most = -INFINITY;

  void include(Real value) {
    least = std::min(least, value), most = std::max(most, value);
    if (!std::isfinite(value)) least = -INFINITY, most = INFINITY;
  }
  Real largestSize() const { return std::max({Real{0}, -least, most}); }
};

int rowsOf(const BlockView& matrix) { return matrix.rows * matrix.height; }

Real diagonalEntry(const BlockView& a, int node, int r) {
  const Offset place = placeOfDiagonal(a, node);
  return place < lengthOf(a, node) ? a.values[valuesAt(a, node, r) + place * a.width + r] : 0;
}

// Of valueOf(node, r), for row r of every `stride`th node of this rank
template <class ValueOf>
Range rangeOverRows(Device& host, const BlockView& matrix, int stride, ValueOf valueOf) {
  Range all;
  std::mutex mutex;
  shareRows(host, matrix, 1.0 / stride, [&](int begin, int end) {
    Range own;
    for (int node = roundUp(begin, stride); node < end; node += stride) {
      for (int r = 0; r < matrix.height; ++r) own.include(valueOf(node, r));
    }
    const std::lock_guard<std::mutex> lock(mutex);
    all = {std::min(all.least, own.least), std::max(all.most, own.most)};
  });
  return all;
}

// `y` gets room for so many entries, and for the product's.
Values multiply(Device& host, const BlockView& matrix, const Values& x, std::size_t room = 0) {
  Values y(host, std::max<std::size_t>(room, rowsOf(matrix)));
  shareRows(host, matrix, matrix.height * matrix.width, [&](int begin, int end) {
    host.traits().routines.multiplyBlocks(matrix, begin, end, x.data(), y.data());
  });
  return y;
}

// It lifts a null vector above the rounding, so that a shift of a singular matrix shows.
BlockMatrix invertShifted(Device& host, const ProbedLevel& level) {
  return invertDensely(host, level.matrix.local, level.magnitudes,
                       256 * std::numeric_limits<Real>::epsilon());
}

class Probe {
 public:
  Probe(Device& host, const std::vector<ProbedLevel>& levels, int seed)
      : host_(host), levels_(levels), ranks_(levels.front().matrix.ranks()), seed_(seed) {}

  std::optional<Drift> compareDiagonals(int stride, Real mostShare) const {
    const BlockView& a = levels_.front().matrix.local;
    const Real* const before = levels_.front().diagonal;
    const Range growths = rangeOverRows(host_, a, stride, [&](int node, int r) {
      const Real now = diagonalEntry(a, node, r), then = before[Offset{node} * a.height + r];
      return now == then ? 1 : now / then;
    });
    const auto least = static_cast<Real>(-ranks_.largest(-growths.least));
    const auto most = static_cast<Real>(ranks_.largest(growths.most));
    const Drift drift = {(most + least) / 2, (most - least) / (most + least)};
    return least > 0 && drift.share <= mostShare ? std::optional(drift) : std::nullopt;
  }

  // Returns this rank's share.
  Real compareCoarseLevels(Real scale) {
    if (levels_.back().magnitudes) inverse_ = invertShifted(host_, levels_.back());
    Values v = noiseOn(levels_.size() - 1);
    const Real coarsestSize = inverse_ ? addSoftestMode(v) : 0;
    for (std::size_t index = levels_.size() - 2; index > 0; --index) {
      v = interpolate(index, v);
      addTo(v, 1, noiseOn(index), index);
    }
    const Values fine = apply(0, interpolate(0, v));
    // The restriction skips fixed rows.
    Real share = largestOn(0, [&](Offset row) { return 0 * fine[row]; });

    Values expected = apply(1, v), change = carryDown(0, fine);
    addTo(change, -scale, expected, 1);
    for (std::size_t index = 1;; ++index) {
      share = std::max(share, largestOn(index, [&](Offset row) {
                         const Real usual = std::max(std::abs(expected[row]), rootOf(index, row));
                         return change[row] == 0 ? 0 : change[row] / usual;
                       }));
      if (index + 1 == levels_.size()) break;
      expected = carryDown(index, expected), change = carryDown(index, change);
    }
    if (inverse_ && rowsOf(*inverse_) > 0) {
      const Real size = std::max(coarsestSize, sizeOf(multiply(host_, *inverse_, expected)));
      share = std::max(share, sizeOf(multiply(host_, *inverse_, change)) / size);
    }
    return share / scale;
  }

 private:
  const BlockView& localOf(std::size_t index) const { return levels_[index].matrix.local; }
  Real rootOf(std::size_t index, Offset row) const {
    return std::sqrt(std::abs(levels_[index].diagonal[row]));
  }
  // Of a vector, with the ghosts of its matrix or of the interpolation from it
  std::size_t roomOn(std::size_t index) const {
    const int interpolated = index > 0 ? levels_[index - 1].next->columns().count() : 0;
    return std::size_t(std::max(localOf(index).columns, interpolated)) * localOf(index).width;
  }

  template <class ValueOf>
  Real largestOn(std::size_t index, ValueOf valueOf) const {
    const Offset height = localOf(index).height;
    const auto ofRow = [&](int node, int r) { return valueOf(node * height + r); };
    return rangeOverRows(host_, localOf(index), 1, ofRow).largestSize();
  }
  // Of a vector on the coarsest level
  Real sizeOf(const Values& v) const {
    const std::size_t last = levels_.size() - 1;
    return largestOn(last, [&](Offset row) { return v[row] * rootOf(last, row); });
  }

  void addTo(const Values& sum, Real factor, const Values& term, std::size_t index) const {
    for (int row = 0, rows = rowsOf(localOf(index)); row < rows; ++row)
      sum[row] += factor * term[row];
  }

  // Sizes of 0.5 to 1.5 times 1 / sqrt|a_ii|, with either sign
  Values noiseOn(std::size_t index) const {
    const BlockView& a = localOf(index);
    const Offset first = levels_[index].matrix.columns.partition.first() * a.height +
                         7919 * (seed_ * Offset{32} + static_cast<Offset>(index));
    Values v(host_, roomOn(index));
    for (int row = 0; row < rowsOf(a); ++row) {
      const Real noise = 2 * noiseAt(first + row) - 1, root = rootOf(index, row);
      v[row] = root > 0 ? (noise + std::copysign(Real{0.5}, noise)) / root : 0;
    }
    return v;
  }

  // No single basis function is near that one. Returns the sum's size.
  Real addSoftestMode(const Values& v) const {
    const std::size_t last = levels_.size() - 1;
    const Values load = noiseOn(last);
    const int rows = rowsOf(localOf(last));
    for (int row = 0; row < rows; ++row) load[row] *= levels_[last].diagonal[row];
    const Values mode = multiply(host_, inverse_.value(), load);
    const Real energy = std::inner_product(load.data(), load.data() + rows, mode.data(), Real{0});
    addTo(v, 1 / std::sqrt(std::abs(energy)), mode, last);
    return sizeOf(v);
  }

  Values apply(std::size_t index, const Values& v) const {
    levels_[index].matrix.neighbours->spread(v.data(), localOf(index).width);
    return multiply(host_, localOf(index), v);
  }
  // These two go between that level and the next.
  Values interpolate(std::size_t index, const Values& v) const {
    const Galerkin& next = *levels_[index].next;
    next.neighbours()->spread(v.data(), next.interpolation().width);
    return multiply(host_, next.interpolation(), v, roomOn(index));
  }
  Values carryDown(std::size_t index, const Values& v) const {
    const Galerkin& next = *levels_[index].next;
    Values coarse = multiply(host_, next.restriction(), v);
    next.neighbours()->collect(coarse.data(), next.restriction().height);
    return coarse;
  }

  Device& host_;
  const std::vector<ProbedLevel>& levels_;
  Ranks& ranks_;
  const Offset seed_;
  std::optional<BlockMatrix> inverse_;  // of the coarsest level
};

}  // namespace

std::optional<Drift> measureDrift(Device& host, const std::vector<ProbedLevel>& levels,
                                  Real mostShare, int seed) {
  const ActivityScope scope(Activity::coarsen);
  constexpr int strideOfSample = 61;
  Probe probe(host, levels, seed);
  if (!probe.compareDiagonals(strideOfSample, mostShare)) return std::nullopt;
  std::optional<Drift> drift = probe.compareDiagonals(1, mostShare);
  if (!drift) return std::nullopt;
  const Real own = std::max(drift->share, probe.compareCoarseLevels(drift->scale));
  drift->share = static_cast<Real>(levels.front().matrix.ranks().largest(own));
  return drift->share <= mostShare ? drift : std::nullopt;
}

}  // namespace pipegpu
