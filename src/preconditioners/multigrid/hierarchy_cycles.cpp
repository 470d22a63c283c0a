// Puts a hierarchy's levels on a device, and writes their cycle.
#include <algorithm>

#include "preconditioners/multigrid/hierarchy.hpp"

namespace pipegpu {
namespace {

// The smoother damps the spectrum down to this share of its bound, and leaves the rest to the next
// level. A finest matrix with long rows has large aggregates, which can take less of it.
Real smoothedShareOf(const Hierarchy::LevelSize& size, bool isFinest) {
  constexpr double longRow = 12;
  return isFinest && size.entries >= longRow * static_cast<double>(size.rows) ? 0.125 : 0.15;
}

// A cycle undershoots the smooth errors that it is given. Below the second level it may come twice,
// and would then overshoot.
constexpr Real weightOfSecondCorrection = 1.1;

}  // namespace

void Hierarchy::prepareTranspose() {
  std::vector<RankRows> transposes;
  for (const Level& level : levels_) {
    const RankRows& whole = *level.matrix;
    transposes.push_back(
        transposeRankRows(*host_, {matrixInCycle(level), whole.columns, whole.neighbours}));
  }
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
    const BlockMatrix a =
        placed.transposed ? BlockMatrix(BlockView(matrix.local)) : matrixInCycle(level);
    if (!copy.matrix || level.isThinned)
      copy.matrix = std::make_shared<LevelOperator>(device, *host_, a, matrix.neighbours);
    storeScaled(level, a, copy.matrix->local);
  }
  described.matrix = copy.matrix.get();
  described.before = described.after = chebyshevSmoothing(
      settings_.smoothingSteps, smoothedShareOf(level.size, index == 0) * level.size.bound,
      level.size.bound);
  if (!level.next) return described;

  if (index == 1) described.correctionWeight = weightOfSecondCorrection;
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
  if (drift_) weights.factor = 1 / drift_->scale;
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

double Hierarchy::bytesInCycle() const {
  double bytes = 0;
  for (const Placed& placed : placed_)
    bytes = std::max(bytes, (placed.narrow.isCurrent ? placed.narrow : placed.wide).passes.bytes());
  return bytes;
}

double Hierarchy::entriesAfterThinning() const {
  return depth() > 1 && levels_[1].isThinned ? levels_[1].scaled->local.entries() : 0;
}

double Hierarchy::entriesInCycle() const {
  double entries = 0;
  for (const Level& level : levels_) {
    const double own = level.scaled ? level.scaled->local.entries()
                                    : static_cast<double>(entryCount(level.matrix->local));
    entries += own * 2 * settings_.smoothingSteps;
    if (level.next) entries += 2 * static_cast<double>(entryCount(level.next->restriction()));
  }
  return entries;
}

}  // namespace pipegpu
