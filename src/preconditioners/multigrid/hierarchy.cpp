#include "preconditioners/multigrid/hierarchy.hpp"

#include <algorithm>
#include <cmath>

#include "policy/tuning.hpp"
#include "preconditioners/multigrid/dense_inverse.hpp"
#include "preconditioners/multigrid/spectrum_bound.hpp"
#include "preconditioners/multigrid/thinning.hpp"
#include "preconditioners/multigrid/tight_groups.hpp"

namespace pipegpu {
namespace {

constexpr int lanczosSteps = 6;
// Those steps fall short of the largest eigenvalue by up to about this much.
constexpr Real spectrumMargin = 1.1;
// The step that smooths an interpolation, times the bound. The textbook's is 4/3 of the margin.
constexpr Real finestDamping = 1.54, coarseDamping = 1.6;
constexpr std::size_t mostLevels = 24;
// With fewer rows, a rank would spend longer on a level's exchanges than on its products.
constexpr Offset fewestRowsOfRank = 1000;

// Many more than a rank has on the finest level would make that pair the bottleneck.
double mostRowsOfPair(const Hierarchy::LevelSize& finest) {
  return std::max(20.0 * fewestRowsOfRank, 2.0 * static_cast<double>(finest.rows) / finest.ranks);
}

bool suitsThinning(const Hierarchy::LevelSize& size) {
  return size.blockSize == 1 && size.entries >= tuning.fewestEntriesToThin * size.ranks &&
         size.entries >= tuning.rowLengthToThin * static_cast<double>(size.rows);
}

// Runs of ranks give their aggregates to their first that has any, until that has enough.
Partition mergeRanks(const Partition& aggregates, Offset fewest) {
  Partition merged = aggregates;
  Offset firstOfRun = 0;
  for (std::size_t rank = 1; rank + 1 < merged.starts.size(); ++rank) {
    const Offset start = aggregates.starts[rank];
    const bool startsRun = start == firstOfRun ||
                           (start - firstOfRun >= fewest && aggregates.total() - start >= fewest);
    merged.starts[rank] = startsRun ? firstOfRun = start : -1;
  }
  for (std::size_t rank = merged.starts.size() - 2; rank > 0; --rank) {
    if (merged.starts[rank] < 0) merged.starts[rank] = merged.starts[rank + 1];
  }
  return merged;
}

}  // namespace

Hierarchy::Outcome Hierarchy::build(NearNullSpace space) {
  const Device::Recycling recycling(*host_);
  for (const RankRows* matrix = &finest_;;) {
    Level& level = levels_.emplace_back();
    const BlockView& local = matrix->local;
    const Partition& nodes = matrix->columns.partition;
    level.matrix = matrix;
    level.size = {nodes.total() * local.height,
                  matrix->ranks().total(static_cast<double>(entryCount(local))), local.height,
                  nodes.activeRanks(), 0};
    if (levels_.size() > 1) {
      inheritMagnitudes(levels_.end()[-2], level);
      level.isThinned =
          depth() == 2 && !space.isGiven && !isDirect(*matrix) && suitsThinning(level.size);
    } else {
      isCompact_ = sizeof(Real) > sizeof(float) &&
                   level.size.entries >= tuning.fewestEntriesForHalves * level.size.ranks;
    }
    if (!survey(level)) return Outcome::notFinite;
    prepareSolver(level);
    const bool isLast = level.inverse || levels_.size() == mostLevels || !coarsen(level, space);
    level.couplings->dropDetours();
    if (isLast) return settleStorage(), Outcome::ready;
    if (matrix != &finest_) level.couplings->dropRatings();
    matrix = &level.next->coarse();
  }
}

Hierarchy::Outcome Hierarchy::refresh() {
  for (Placed& placed : placed_) placed.isCurrent = false;
  transposes_.clear();
  drift_.reset();
  probes_.shiftedInverse.reset();
  if (!coarsenedCouplings_) {
    coarsenedCouplings_ = std::move(levels_.front().couplings);
    coarsenedCouplings_->scales = {}, coarsenedCouplings_->largest = {};
  }
  Level* fine = nullptr;
  for (Level& level : levels_) {
    if (fine) {
      fine->next->multiplyAgain(*fine->matrix);
      inheritMagnitudes(*fine, level);
    }
    if (!survey(level)) return Outcome::notFinite;
    if (!level.inverse && finest_.ranks().any(isOutworn(level))) return Outcome::outworn;
    prepareSolver(level);
    level.couplings->dropRatings();
    fine = &level;
  }
  settleStorage();
  return Outcome::ready;
}

std::optional<Real> Hierarchy::lagBehind(Real mostShare) {
  constexpr Real mostScale = 1e3;  // floats have been given their range for the old values
  if (depth() < 2 || mostShare <= 0) return std::nullopt;
  std::vector<ProbedLevel> probed;
  for (const Level& level : levels_) {
    probed.push_back({*level.matrix, level.couplings->diagonal.data(),
                      level.inverse ? level.magnitudes.data() : nullptr,
                      level.next ? &*level.next : nullptr});
  }
  const std::optional<Drift> drift = measureDrift(*host_, probed, mostShare, probes_);
  if (!drift || drift->scale > mostScale || drift->scale * mostScale < 1) return std::nullopt;
  drift_ = drift;
  for (Placed& placed : placed_) placed.wide.isCurrent = placed.narrow.isCurrent = false;
  return drift->share;
}

// A coarse level shows what a shift does to the finest: rows that the smoother no longer solves.
bool Hierarchy::isOutworn(const Level& level) const {
  const Couplings& now = *level.couplings;
  if (level.wasDamped) return !now.dampsConstant(level.matrix->local);
  if (level.matrix == &finest_)
    return now.haveMovedFrom(*host_, *coarsenedCouplings_, finest_.local);
  for (std::size_t row = 0; row < level.wereFixed.size(); ++row) {
    if (level.wereFixed[row] && now.radii[static_cast<Offset>(row)] > Real{0.5}) return true;
  }
  return false;
}

bool Hierarchy::isDirect(const RankRows& matrix) const {
  const Partition& nodes = matrix.columns.partition;
  return nodes.total() * matrix.local.height <= settings_.coarseRows && nodes.activeRanks() <= 1;
}

bool Hierarchy::survey(Level& level) {
  level.couplings.reset();
  level.couplings.emplace(*host_, *level.matrix,
                          level.matrix == &finest_ ? nullptr : level.magnitudes.data());
  return !finest_.ranks().any(!level.couplings->areFinite);
}

// The diagonal of P'DP, for the fine level's magnitudes D
void Hierarchy::inheritMagnitudes(const Level& fine, Level& coarse) const {
  const ActivityScope scope(Activity::coarsen);
  const BlockView r = fine.next->restriction();
  const Real* given =
      fine.matrix == &finest_ ? fine.couplings->diagonal.data() : fine.magnitudes.data();
  coarse.magnitudes.resize(std::size_t(r.rows) * r.height);
  shareRows(*host_, r, r.height * r.width, [&](int begin, int end) {
    const Real* entry = r.values + Offset{r.starts[begin]} * r.height * r.width;
    Real* magnitude = coarse.magnitudes.data() + Offset{begin} * r.height;
    for (int node = begin; node < end; ++node) {
      const int *first = r.columnIndices + r.starts[node], *last = first + lengthOf(r, node);
      for (int row = 0; row < r.height; ++row) {
        Real sum = 0;
        for (const int* column = first; column != last; ++column, entry += r.width) {
          const Real* own = given + Offset{*column} * r.width;
          Real part = entry[0] * entry[0] * own[0];
          for (int c = 1; c < r.width; ++c) part += entry[c] * entry[c] * own[c];
          sum += part;
        }
        *magnitude++ = sum;
      }
    }
  });
  fine.next->neighbours()->collect(coarse.magnitudes.data(), r.height);
}

void Hierarchy::prepareSolver(Level& level) {
  const RankRows& matrix = *level.matrix;
  if (isDirect(matrix)) {
    level.inverse = invertDensely(
        *host_, matrix.local,
        &matrix == &finest_ ? level.couplings->diagonal.data() : level.magnitudes.data());
    return;
  }
  const Real* scales = level.couplings->scales.data();
  if (level.isThinned) level.smallSizes = findSmallSizes(*host_, matrix);
  storeScaled(level);
  level.groupInverses = invertTightGroups(*host_, matrix.local, *level.couplings);

  // Gershgorin's bound is close for the matrix of a scalar problem, but not for its coarse ones.
  level.size.bound = 2;
  if (&matrix == &finest_ && matrix.local.height == 1) return;
  const Offset firstRow = matrix.columns.partition.first() * matrix.local.height;
  const Real estimate = estimateLargestEigenvalue(*level.scaled, scales, firstRow, lanczosSteps);
  level.size.bound = std::clamp<Real>(spectrumMargin * estimate, 1, 2);
}

bool Hierarchy::coarsen(Level& level, NearNullSpace& space) {
  const RankRows& matrix = *level.matrix;
  const BlockView& a = matrix.local;
  // The size of a block has no sign, and says less about where the error is smooth.
  const Real threshold = settings_.threshold / (a.height > 1 ? 5 : 1);
  const int leastStrength = std::max(1, static_cast<int>(threshold * Couplings::fullStrength));

  level.wasDamped = !space.isGiven && !matrix.ranks().any(!level.couplings->dampsConstant(a));
  if (level.wasDamped) return false;
  for (int row = 0; &matrix != &finest_ && row < level.rows(); ++row)
    level.wereFixed.push_back(level.couplings->isFixed(row));

  const bool hasLeaders = space.blockRows > 1;
  std::optional<Tentative> tentative;
  bool shrinks = false;
  {
    const ActivityScope scope(Activity::coarsen);
    if (!hasLeaders) level.couplings->countDetours(*host_, a, leastStrength);
    const Aggregates aggregates =
        hasLeaders
            ? Aggregates::ofLeaders(*host_, matrix, space.blockRows, space.leader, leastStrength)
            : Aggregates(*host_, a, *level.couplings, leastStrength);
    const Partition made = Partition::of(matrix.columns.partition.ranks, aggregates.count);
    const auto rows = static_cast<double>(made.total() * space.count);
    shrinks = rows <= 0.8 * static_cast<double>(level.size.rows);
    // The strong entries may all lead to other ranks. Pairs of those then go on as one.
    const bool pairsRanks =
        !shrinks && 2 * rows / level.size.ranks <= mostRowsOfPair(levels_.front().size);
    const Partition coarse =
        mergeRanks(made, std::max(fewestRowsOfRank / space.count,
                                  pairsRanks ? 3 * made.total() / (2 * level.size.ranks) : 0));
    if (made.total() == 0 || (!shrinks && coarse.activeRanks() == level.size.ranks)) return false;
    tentative.emplace(*host_, a, *level.couplings, aggregates, space, coarse, made.first());
    appendGhostRows(*host_, tentative->matrix, *matrix.neighbours);
  }

  const Real damping = &matrix == &finest_ ? finestDamping : coarseDamping;
  // Without smoothing, the coarse matrix has no more blocks than the fine one.
  const Offset affordable = 4 * entryCount(a) / space.count / space.count + 4096;
  for (const Real weight : {shrinks ? damping / level.size.bound : 0, Real{0}}) {
    {
      const ActivityScope scope(Activity::coarsen);
      level.next.emplace(
          *host_,
          smoothInterpolation(*host_, a, *level.couplings, hasLeaders ? 0 : leastStrength, weight,
                              tentative->matrix),
          matrix);
    }
    if (level.next->multiplyFirst(matrix, weight > 0 ? affordable : INT_MAX)) break;
  }
  if (space.isGiven)
    space = tentative->coarseSpace(level.next->columns(), *level.next->neighbours());
  return true;
}

std::vector<Hierarchy::LevelSize> Hierarchy::sizes() const {
  std::vector<LevelSize> sizes;
  for (const Level& level : levels_) sizes.push_back(level.size);
  return sizes;
}

}  // namespace pipegpu
