#include "preconditioners/multigrid/drift.hpp"

#include <cmath>
#include <limits>
#include <mutex>
#include <numeric>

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

// Of what include(begin, end, range) finds in each run of rows
template <class Include>
Range rangeOverRuns(Device& host, const BlockView& matrix, double workPerBlock, Include include) {
  Range all;
  std::mutex mutex;
  shareRows(host, matrix, workPerBlock, [&](int begin, int end) {
    Range own;
    include(begin, end, own);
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

class Probe {
 public:
  Probe(Device& host, const std::vector<ProbedLevel>& levels, ProbeMemory& memory)
      : host_(host),
        levels_(levels),
        ranks_(levels.front().matrix.ranks()),
        seed_(++memory.count),
        inverse_(memory.shiftedInverse) {}

  std::optional<Drift> measure(Real mostShare) {
    if (!agreeOn(sampleGrowths(), mostShare)) return std::nullopt;
    const Values v = randomVector(), product(host_, rowsOf(localOf(0)));
    std::optional<Drift> drift = agreeOn(multiplyFinest(interpolate(0, v), product), mostShare);
    if (!drift) return std::nullopt;
    const Real own = compareLevels(apply(1, v), carryDown(0, product), drift->scale);
    drift->share = std::max(drift->share, static_cast<Real>(ranks_.largest(own)));
    return drift->share <= mostShare ? drift : std::nullopt;
  }

 private:
  // Of a diagonal entry of the finest matrix
  Real growthOf(int node, int r) const {
    const Real now = diagonalEntry(localOf(0), node, r);
    const Real then = levels_.front().diagonal[Offset{node} * localOf(0).height + r];
    return now == then ? 1 : now / then;
  }
  // Most large changes show in a few rows, and then cost nothing to find.
  Range sampleGrowths() const {
    constexpr int samples = 1000;
    Range growths;
    for (int node = 0, nodes = localOf(0).rows; node < nodes; node += nodes / samples | 1)
      growths.include(growthOf(node, 0));
    return growths;
  }
  std::optional<Drift> agreeOn(Range growths, Real mostShare) const {
    double ends[] = {-growths.least, growths.most};
    ranks_.maximise(ends, 2);
    const auto least = static_cast<Real>(-ends[0]), most = static_cast<Real>(ends[1]);
    const Drift drift = {(most + least) / 2, (most - least) / (most + least)};
    return least > 0 && drift.share <= mostShare ? std::optional(drift) : std::nullopt;
  }

  // On the second level
  Values randomVector() {
    Values v = noiseOn(levels_.size() - 1);
    if (levels_.back().magnitudes) addSoftestMode(v);
    for (std::size_t index = levels_.size() - 2; index > 0; --index) {
      v = interpolate(index, v);
      addTo(v, 1, noiseOn(index), index);
    }
    return v;
  }

  // Returns all rows' growths, which it reads while they are in the cache. An entry that is not
  // finite spoils its row's.
  Range multiplyFinest(const Values& v, const Values& product) const {
    constexpr int nodesAtOnce = 64;
    const BlockView& a = localOf(0);
    levels_.front().matrix.neighbours->spread(v.data(), a.width);
    return rangeOverRuns(host_, a, 2 * a.height * a.width, [&](int node, int end, Range& growths) {
      while (node < end) {
        const int last = std::min(end, node + nodesAtOnce);
        host_.traits().routines.multiplyBlocks(a, node, last, v.data(), product.data());
        for (; node < last; ++node) {
          for (int r = 0; r < a.height; ++r)
            growths.include(growthOf(node, r) + 0 * product[Offset{node} * a.height + r]);
        }
      }
    });
  }

  // From the old matrix's product on the second level, and the new one's. Returns this rank's
  // share.
  Real compareLevels(Values expected, Values change, Real scale) const {
    Real share = 0;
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
      const Real size = std::max(coarsestSize_, sizeOf(multiply(host_, *inverse_, expected)));
      share = std::max(share, sizeOf(multiply(host_, *inverse_, change)) / size);
    }
    return share / scale;
  }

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
    const auto include = [&](int begin, int end, Range& range) {
      for (Offset row = begin * height; row < end * height; ++row) range.include(valueOf(row));
    };
    return rangeOverRuns(host_, localOf(index), 1, include).largestSize();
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

  // No single basis function is near that one.
  void addSoftestMode(const Values& v) {
    // The shift lifts a null vector above the rounding, so that a true shift shows beside it.
    constexpr Real shift = 256 * std::numeric_limits<Real>::epsilon();
    const std::size_t last = levels_.size() - 1;
    if (!inverse_) inverse_ = invertDensely(host_, localOf(last), levels_[last].magnitudes, shift);
    const BlockView inverse = *inverse_;
    const Values load = noiseOn(last);
    const int rows = rowsOf(localOf(last));
    for (int row = 0; row < rows; ++row) load[row] *= levels_[last].diagonal[row];
    const Values mode = multiply(host_, inverse, load);
    const Real energy = std::inner_product(load.data(), load.data() + rows, mode.data(), Real{0});
    addTo(v, 1 / std::sqrt(std::abs(energy)), mode, last);
    coarsestSize_ = sizeOf(v);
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
  // If the coarsest level is solved directly: its inverse, and the random vector's size there
  std::optional<BlockMatrix>& inverse_;
  Real coarsestSize_ = 0;
};

}  // namespace

std::optional<Drift> measureDrift(Device& host, const std::vector<ProbedLevel>& levels,
                                  Real mostShare, ProbeMemory& memory) {
  const ActivityScope scope(Activity::coarsen);
  return Probe(host, levels, memory).measure(mostShare);
}

}  // namespace pipegpu
