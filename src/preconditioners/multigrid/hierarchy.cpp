#include "preconditioners/multigrid/hierarchy.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>

#include "policy/tuning.hpp"
#include "preconditioners/multigrid/dense_inverse.hpp"
#include "preconditioners/multigrid/spectrum_bound.hpp"
#include "preconditioners/multigrid/tight_groups.hpp"

namespace pipegpu {
namespace {

constexpr int lanczosSteps = 6;
// Those steps fall short of the largest eigenvalue by up to about this much.
constexpr Real spectrumMargin = 1.1;
// The smoother damps the spectrum down to this share of its bound, and leaves the rest to the next
// level.
constexpr Real smoothedShare = 0.125;
constexpr std::size_t mostLevels = 24;
// With fewer rows, a rank would spend longer on a level's exchanges than on its products.
constexpr Offset fewestRowsOfRank = 1000;

// Many more than a rank has on the finest level would make that pair the bottleneck.
double mostRowsOfPair(const Hierarchy::LevelSize& finest) {
  return std::max(20.0 * fewestRowsOfRank, 2.0 * static_cast<double>(finest.rows) / finest.ranks);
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
    level.entries = entryCount(local);
    level.size = {nodes.total() * local.height,
                  matrix->ranks().total(static_cast<double>(entryCount(local))), local.height,
                  nodes.activeRanks(), 0};
    if (levels_.size() > 1) {
      inheritMagnitudes(levels_.end()[-2], level);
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
  if (!level.scaled)
    level.scaled = std::make_shared<LevelOperator>(*host_, *host_, matrix.local, matrix.neighbours);
  storeScaled(level);
  level.groupInverses = invertTightGroups(*host_, matrix.local, *level.couplings);

  // Gershgorin's bound is close for the matrix of a scalar problem, but not for its coarse ones.
  level.size.bound = 2;
  if (&matrix == &finest_ && matrix.local.height == 1) return;
  const Offset firstRow = matrix.columns.partition.first() * matrix.local.height;
  const Real estimate = estimateLargestEigenvalue(*level.scaled, scales, firstRow, lanczosSteps);
  level.size.bound = std::clamp<Real>(spectrumMargin * estimate, 1, 2);
}

void Hierarchy::storeScaled(Level& level) const {
  level.scaled->local.setValues(level.matrix->local, level.couplings->scales.data(),
                                storageOf(level));
}

// A second visit begins with the residual of a smooth vector, which halves would bury.
int Hierarchy::storageOf(const Level& level) const {
  const int storage = storageOn(*host_, level.matrix->local);
  return storage == STORES_HALVES && depth() > 2 && &level == &levels_[2] ? STORES_FLOATS : storage;
}

int Hierarchy::storageOn(const Device& device, const BlockView& matrix) const {
  if (static_cast<double>(entryCount(matrix)) < tuning.fewestLevelEntriesForFloats)
    return storageOfInverses(device);
  return isCompact_ && device.traits().isHost() ? STORES_HALVES : STORES_FLOATS;
}

// Floats could make an ill-conditioned one indefinite, but a compact hierarchy has none.
int Hierarchy::storageOfInverses(const Device& device) const {
  return isCompact_ && device.traits().isHost() ? STORES_FLOATS : STORES_REALS;
}

// A row's amplification is how far its correction may exceed what the finest diagonal would give.
bool Hierarchy::suitsHalves(const Level& level) const {
  constexpr Real mostSize = 1e15;  // leaves floats the range for a residual that falls
  const Real* diagonal = level.couplings->diagonal.data();
  const Real* magnitudes = level.matrix == &finest_ ? diagonal : level.magnitudes.data();
  const auto most = static_cast<Real>(tuning.mostAmplificationForHalves);
  const std::optional<BlockMatrix>& inverse = level.inverse ? level.inverse : level.groupInverses;
  std::atomic<bool> suits{level.inverse || level.scaled->local.shape().storage == storageOf(level)};
  const BlockView& a = level.matrix->local;
  shareRows(*host_, a, 0.1, [&](int begin, int end) {
    bool holds = true;
    for (int row = begin * a.height; row < end * a.height; ++row) {
      const Real scale = std::abs(level.couplings->scales[row]), size = std::abs(magnitudes[row]);
      holds &= scale < mostSize && scale * mostSize > 1 && size * scale <= most;
      for (int k = inverse ? inverse->starts[row] : 0; inverse && k < inverse->starts[row + 1]; ++k)
        holds &= inverse->columnIndices[k] != row || size * std::abs(inverse->values[k]) <= most;
    }
    if (!holds) suits = false;
  });
  return suits;
}

// Local solves may overshoot, and a second visit would then turn the error's sign. Collective.
bool Hierarchy::secondVisitPays() const {
  if (depth() < 4) return false;
  double entries = 0;
  bool hasLocalSolves = false;
  for (auto level = levels_.begin() + 2; level != levels_.end(); ++level)
    entries += level->size.entries, hasLocalSolves |= level->groupInverses.has_value();
  const LevelSize& finest = levels_.front().size;
  return finest.entries >= tuning.fewestEntriesForSecondVisit * finest.ranks &&
         entries <= tuning.mostShareOfSecondVisit * finest.entries &&
         !finest_.ranks().any(hasLocalSolves);
}

// The levels have been stored before it was known what the coarser ones would say.
void Hierarchy::settleStorage() {
  if (!isCompact_) return;
  const auto suits = [&](const Level& level) { return suitsHalves(level); };
  if (!finest_.ranks().any(!std::all_of(levels_.begin(), levels_.end(), suits))) {
    revisits_ = secondVisitPays();
    return;
  }
  isCompact_ = false;
  placed_.clear();
  for (Level& level : levels_) {
    if (level.scaled) storeScaled(level);
  }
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

  // Without smoothing, the coarse matrix has no more blocks than the fine one.
  const Offset affordable = 4 * entryCount(a) / space.count / space.count + 4096;
  for (const Real weight : {shrinks ? 4 * spectrumMargin / 3 / level.size.bound : 0, Real{0}}) {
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

void Hierarchy::prepareTranspose() {
  std::vector<RankRows> transposes;
  for (const Level& level : levels_) transposes.push_back(transposeRankRows(*host_, *level.matrix));
  transposes_ = std::move(transposes);
}

bool Hierarchy::hasCycleOn(const Device& device, bool transposed) const {
  if (transposed) return hasTranspose();
  return &device == host_.get() ||
         std::any_of(placed_.begin(), placed_.end(), [&](const Placed& placed) {
           return placed.device.get() == &device && !placed.transposed && placed.isCurrent;
         });
}

CycleLevel Hierarchy::place(Placed& placed, std::size_t index) {
  Device& device = *placed.device;
  const Level& level = levels_[index];
  PlacedLevel& copy = placed.levels[index];
  const RankRows& matrix = placed.transposed ? transposes_[index] : *level.matrix;
  CycleLevel described;
  described.rows = level.rows();
  BlockMatrix flipped;
  const auto oriented = [&](const BlockMatrix& local) -> BlockView {
    return placed.transposed ? (flipped = transposeBlocks(*host_, local)) : local;
  };
  if (level.inverse) {
    const BlockView inverse = oriented(*level.inverse);
    if (!copy.matrix)
      copy.matrix = std::make_shared<LevelOperator>(device, *host_, inverse, matrix.neighbours);
    copy.matrix->local.setValues(inverse, nullptr, storageOfInverses(device));
    described.inverse = copy.matrix.get();
    described.before.polynomial = {1};
    return described;
  }

  described.diagonal = level.couplings->scales.data();
  if (&device == host_.get() && !placed.transposed) {
    copy.matrix = level.scaled;
  } else {
    if (!copy.matrix)
      copy.matrix =
          std::make_shared<LevelOperator>(device, *host_, matrix.local, matrix.neighbours);
    copy.matrix->local.setValues(matrix.local, described.diagonal, storageOn(device, matrix.local));
  }
  described.matrix = copy.matrix.get();
  described.before = described.after = chebyshevSmoothing(
      settings_.smoothingSteps, smoothedShare * level.size.bound, level.size.bound);
  if (!level.next) return described;

  copy.groupInverses.reset();
  if (level.groupInverses) {
    const BlockView inverses = oriented(*level.groupInverses);
    copy.groupInverses.emplace(device, *host_, inverses)
        .setValues(inverses, nullptr, storageOfInverses(device));
    described.localSolves = &*copy.groupInverses;
  }

  const Galerkin& next = *level.next;
  if (!copy.restriction) {
    const int storage = storageOn(device, next.restriction());
    copy.interpolation.emplace(device, *host_, next.interpolation(), next.neighbours())
        .local.setValues(next.interpolation(), nullptr, storage);
    copy.restriction
        .emplace(device, *host_, next.restriction(), next.neighbours(), LevelOperator::Ghosts::rows)
        .local.setValues(next.restriction(), nullptr, storage);
  }
  described.interpolation = &*copy.interpolation;
  described.restriction = &*copy.restriction;
  return described;
}

Hierarchy::Placed& Hierarchy::placeOn(Device& device, bool transposed) {
  auto placed = std::find_if(placed_.begin(), placed_.end(), [&](const Placed& other) {
    return other.device.get() == &device && other.transposed == transposed;
  });
  if (placed == placed_.end()) placed = placed_.emplace(placed);
  if (placed->isCurrent) return *placed;
  try {
    placed->device = device.shared_from_this();
    placed->transposed = transposed;
    placed->levels.resize(levels_.size());
    placed->described.clear();
    for (std::size_t index = 0; index < levels_.size(); ++index)
      placed->described.push_back(place(*placed, index));
  } catch (...) {
    placed_.erase(placed);
    throw;
  }
  placed->isCurrent = true;
  placed->wide.isCurrent = placed->narrow.isCurrent = false;
  return *placed;
}

PassProgram& Hierarchy::write(Placed& placed, bool isNarrow) {
  Placed::Program& program = isNarrow ? placed.narrow : placed.wide;
  if (program.isCurrent) return program.passes;
  CycleWeights weights;
  if (weights_) (placed.transposed ? weights.after : weights.before) = weights_->data();
  std::vector<CycleLevel> described = placed.described;
  if (isNarrow && revisits_) described[1].visits = 2;
  writeCycle(program.passes, *placed.device, described, 1, weights,
             isNarrow ? &finest_.ranks() : nullptr);
  program.isCurrent = true;
  return program.passes;
}

PassProgram& Hierarchy::cycleOn(Device& device, bool transposed) {
  return write(placeOn(device, transposed), false);
}

PassProgram* Hierarchy::narrowCycle() {
  if (!isCompact_ || weights_) return nullptr;
  Placed& placed = placeOn(*host_, false);
  const auto isRounded = [](const CycleLevel& level) { return level.isRounded(); };
  return std::all_of(placed.described.begin(), placed.described.end(), isRounded)
             ? &write(placed, true)
             : nullptr;
}

std::vector<Hierarchy::LevelSize> Hierarchy::sizes() const {
  std::vector<LevelSize> sizes;
  for (const Level& level : levels_) sizes.push_back(level.size);
  return sizes;
}

double Hierarchy::bytesInCycle() const {
  double bytes = 0;
  for (const Placed& placed : placed_)
    bytes = std::max(bytes, (placed.narrow.isCurrent ? placed.narrow : placed.wide).passes.bytes());
  return bytes;
}

double Hierarchy::entriesInCycle() const {
  Offset entries = 0;
  for (const Level& level : levels_) {
    entries += level.entries * 2 * settings_.smoothingSteps;
    if (level.next) entries += 2 * entryCount(level.next->restriction());
  }
  return static_cast<double>(entries);
}

}  // namespace pipegpu
