#include "petsc/pc/factor_mirror.hpp"

#include <cmath>

#include "petsc/pc/quick_factorisation.hpp"
#include "petsc/placement.hpp"

namespace pipegpu {
namespace {

enum : unsigned { overlaps = firstFreeBit, overlapIsStale = firstFreeBit << 1 };

// So many applications repay a copy of new values, or with old values the reordering of vectors.
constexpr int fewestForCopy = 5, fewestForUse = 3;
// With more, the factorisation is too small a share of a solve to be worth the memory of a plan.
constexpr int mostForQuickFactors = 300;

}  // namespace

Obstacle FactorMirror::survey(KSP ksp, Mirroring wish, int lastApplications, bool bearsFloats) {
  mayTakeFloats_ = bearsFloats && hasType(ksp->pc, PCPIPEILUGPU);
  if (wish == Mirroring::never) return Obstacle::turnedOff;
  if (ksp->pc_side == PC_SYMMETRIC || hasDiagonalScale(ksp->pc)) return Obstacle::symmetricSide;
  const unsigned news =
      onAllRanks(commOf(ksp), [&] { return surveyLocally(ksp, wish, lastApplications); });
  const Obstacle obstacle = firstObstacleIn(news);
  if (obstacle != Obstacle::none) copy_.shelve();
  anyRankOverlaps_ = news & overlaps;
  if (!anyRankOverlaps_ || news & overlapIsStale) overlap_.reset(), overlapOrdering_.reset();
  return obstacle;
}

void FactorMirror::noteSolve(int applications) {
  *quickFactorsPay_ = applications <= mostForQuickFactors;
  needsCheck_ |= checks_.isDueAfter(applications);
}

void FactorMirror::quickenFactors(KSP ksp) {
  if (findFactors(ksp->pc, ksp->transpose_solve, found_) != Obstacle::none ||
      found_.rule.kind == FactorRule::Kind::sor) {
    return;
  }
  for (const FactorSource& source : found_.blocks) {
    if (!source.ordering) quickenFactorisation(source.matrix, quickFactorsPay_);
  }
}

unsigned FactorMirror::surveyLocally(KSP ksp, Mirroring wish, int lastApplications) {
  const Obstacle obstacle = findFactors(ksp->pc, ksp->transpose_solve, found_);
  if (obstacle != Obstacle::none) return bitOf(obstacle);

  // Values that have served two solves are likely to serve more.
  const bool areKept = found_.hasValuesOf(foundLast_);
  foundLast_ = found_;
  const bool mayChoose = wish == Mirroring::automatic, isFirst = lastApplications < 0;
  if (mayChoose && !isFirst && lastApplications < (areKept ? fewestForUse : fewestForCopy))
    return bitOf(Obstacle::fewIterations);
  expectedApplications_ = areKept || isFirst ? INFINITY : static_cast<double>(lastApplications);

  // Another factor may have another ordering, on a pattern that looks the same.
  if (!found_.hasObjectsOf(copy_.sources())) standing_ = Standing::unchecked;
  const bool isNew = copy_.follow(found_);
  if (isNew) standing_ = Standing::unchecked, floatsFailed_ = false;

  const Overlap::Key key = Overlap::keyOf(ksp->pc, ksp->transpose_solve);
  const bool hasNewDomains = std::exchange(overlapKey_, key) != key;
  if (hasNewDomains) overlaps_ = Overlap::isNeededFor(ksp->pc);
  const unsigned news =
      (overlaps_ ? overlaps : 0U) | (hasNewDomains || isNew ? overlapIsStale : 0U);
  if (copy_.obstacle() != Obstacle::none) return news | bitOf(copy_.obstacle());
  if (standing_ == Standing::differs) return news | bitOf(Obstacle::differs);
  return news |
         (mayChoose && copy_.entries() > 0 && copy_.relativeCost() > 1 ? bitOf(Obstacle::emptyLanes)
                                                                       : 0U);
}

// A mirror keeps PETSc's precision; only pipeilu-gpu may take floats. They need a check of each set
// of values, gain little on factors that fit a cache, and nothing on small ones.
bool FactorMirror::prefersFloats() const {
  const double entries = copy_.entries();
  return mayTakeFloats_ && !floatsFailed_ && entries >= 3e4 &&
         expectedApplications_ >= (entries >= 5e5 ? 30 : 100);
}

bool FactorMirror::prepare(const std::shared_ptr<Device>& device, bool mayReorderSolve) {
  device_ = device;
  const bool isCopied = copy_.place(device, prefersFloats());
  // Beside long rows, reordering the vectors costs the host less than the product would lose.
  constexpr double longRow = 10;
  const bool hasLongRows =
      copy_.entries() >= longRow * static_cast<double>(copy_.ordering()->size());
  reordersSolve_ =
      mayReorderSolve && !anyRankOverlaps_ && !(hasLongRows && device->traits().isHost());
  needsCheck_ |= needsNewOverlap();
  // PETSc's SOR keeps inverted pivots, which some changes of the matrix leave stale.
  const bool dependsOnValues = standing_ != Standing::agrees || copy_.sweeps().storesFloats() ||
                               copy_.sources().rule.kind == FactorRule::Kind::sor;
  needsCheck_ |=
      standing_ == Standing::unchecked || !copy_.isFinite() || (isCopied && dependsOnValues);
  return needsCheck_;
}

Obstacle FactorMirror::confirm(KSP ksp, VecBridge& bridge, bool anyRankNeedsCheck) {
  if (anyRankOverlaps_ && anyRankNeedsCheck &&
      onAllRanks(commOf(ksp), [&] { return needsNewOverlap(); })) {
    overlapOrdering_.reset();
    overlap_.emplace(ksp->pc, *copy_.ordering(), ksp->transpose_solve);
    overlapOrdering_ = copy_.ordering();
  }
  if (overlap_) overlap_->place(device_, copy_.scratch());
  if (!anyRankNeedsCheck) return Obstacle::none;
  const bool hasAgreed = standing_ == Standing::agrees;
  const Obstacle obstacle = checkAgainstPetsc(ksp, bridge);
  needsCheck_ = obstacle != Obstacle::none;
  if (obstacle == Obstacle::differs && !hasAgreed) standing_ = Standing::differs;
  floatsFailed_ |= obstacle == Obstacle::floatsDiffer;
  return obstacle;
}

Obstacle FactorMirror::checkAgainstPetsc(KSP ksp, VecBridge& bridge) {
  constexpr Real roundingOfFloats = 1e-5, rounding = sizeof(Real) == sizeof(float) ? 1e-3 : 1e-9;
  const Comparison found =
      compareWithPetsc(ksp, bridge, *this, reordersSolve_ ? &copy_.deviceOrdering() : nullptr);
  return firstObstacleIn(onAllRanks(commOf(ksp), [&] {
    device_->throwIfFailed();
    if (!std::isfinite(found.error) || !copy_.isFinite()) return bitOf(Obstacle::failed);
    // A diagonal matrix says nothing of the rest of a mirror, and floats would cost an iteration.
    const bool isNearlyExact = found.error < Real{1e-3} && copy_.entries() > 0;
    standing_ = isNearlyExact ? Standing::provisional : Standing::agrees;
    if (!copy_.sweeps().storesFloats())
      return found.difference <= rounding ? 0U : bitOf(Obstacle::differs);
    return found.difference <= roundingOfFloats && !isNearlyExact ? 0U
                                                                  : bitOf(Obstacle::floatsDiffer);
  }));
}

PendingProduct FactorMirror::begin(Vector x, Vector y) {
  if (overlap_) return overlap_->begin(copy_.sweeps(), x, y);
  if (reordersSolve_) return copy_.sweeps().begin(x, y);
  copy_.applyUnordered(x, y);
  return {};
}

std::string FactorMirror::describe() const {
  const Sweeps& sweeps = copy_.sweeps();
  return std::to_string(copy_.levels()) + " levels in " +
         (sweeps.threads() > 1 ? "strips on " + std::to_string(sweeps.threads()) + " threads"
                               : std::to_string(sweeps.launches()) + " launches") +
         ", stored as " +
         (sweeps.storesFloats() || sizeof(Real) == sizeof(float) ? "floats" : "doubles") + " in " +
         std::to_string(sweeps.bytes()) + " bytes; " +
         (reordersSolve_ ? "the solve runs in their order"
                         : "each application reorders its vectors");
}

}  // namespace pipegpu
