// The precision in which a hierarchy stores each of its matrices.
#include <algorithm>
#include <atomic>
#include <cmath>

#include "policy/tuning.hpp"
#include "preconditioners/multigrid/hierarchy.hpp"
#include "preconditioners/multigrid/thinning.hpp"

namespace pipegpu {

BlockMatrix Hierarchy::matrixInCycle(const Level& level) const {
  const BlockView& whole = level.matrix->local;
  return level.isThinned ? withoutSmallEntries(*host_, whole, level.smallSizes.data())
                         : BlockMatrix(whole);
}

void Hierarchy::storeScaled(Level& level) const {
  const BlockMatrix a = matrixInCycle(level);
  if (!level.scaled || level.isThinned)  // whose pattern follows the values
    level.scaled = std::make_shared<LevelOperator>(*host_, *host_, a, level.matrix->neighbours);
  storeScaled(level, a, level.scaled->local);
}

void Hierarchy::storeScaled(const Level& level, const BlockView& matrix, LevelMatrix& copy) const {
  const Device& device = copy.device();
  copy.setValues(matrix, level.couplings->scales.data(), storageOf(level, device),
                 isCompactOn(device));
}

// A second visit begins with the residual of a smooth vector, which halves would bury.
int Hierarchy::storageOf(const Level& level, const Device& device) const {
  const int storage = storageOn(device, level.matrix->local);
  return storage == STORES_HALVES && depth() > 2 && &level == &levels_[2] ? STORES_FLOATS : storage;
}

int Hierarchy::storageOn(const Device& device, const BlockView& matrix) const {
  if (static_cast<double>(entryCount(matrix)) < tuning.fewestLevelEntriesForFloats)
    return storageOfInverses(device);
  return isCompactOn(device) ? STORES_HALVES : STORES_FLOATS;
}

// Floats could make an ill-conditioned one indefinite, but a compact hierarchy has none.
int Hierarchy::storageOfInverses(const Device& device) const {
  return isCompactOn(device) ? STORES_FLOATS : STORES_REALS;
}

// A row's amplification is how far its correction may exceed what the finest diagonal would give.
bool Hierarchy::suitsHalves(const Level& level) const {
  constexpr Real mostSize = 1e15;  // leaves floats the range for a residual that falls
  const Real* diagonal = level.couplings->diagonal.data();
  const Real* magnitudes = level.matrix == &finest_ ? diagonal : level.magnitudes.data();
  const auto most = static_cast<Real>(tuning.mostAmplificationForHalves);
  const std::optional<BlockMatrix>& inverse = level.inverse ? level.inverse : level.groupInverses;
  std::atomic<bool> suits{level.inverse ||
                          level.scaled->local.shape().storage == storageOf(level, *host_)};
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

}  // namespace pipegpu
