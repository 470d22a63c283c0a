#include "petsc/pc/factor_mirror.hpp"

namespace pipegpu {

Obstacle FactorMirror::survey(KSP ksp, Facts facts, const History& history) {
  const Findings found =
      onAllRanks(commOf(ksp), [&] { return surveyLocally(ksp, facts, history); });
  if (found.obstacle != Obstacle::none) copy_.shelve();
  anyRankOverlaps_ = found.overlaps;
  if (!anyRankOverlaps_ || found.overlapIsStale) overlap_.reset(), overlapOrdering_.reset();
  return found.obstacle;
}

FactorMirror::Findings FactorMirror::surveyLocally(KSP ksp, Facts& facts, const History& history) {
  Obstacle obstacle = findFactors(ksp->pc, ksp->transpose_solve, found_);
  if (obstacle != Obstacle::none) return {obstacle};
  const Change change = copy_.follow(found_);
  // Another factor may have another ordering, on a pattern that looks the same.
  if (change >= Change::matrix) check_.forget();
  if (change == Change::pattern) floatsFailed_ = false;
  facts.pcHasNewValues = change != Change::nothing;
  obstacle = decide(facts, history).preconditioner;
  if (obstacle != Obstacle::none) return {obstacle};

  obstacle = copy_.survey();
  facts.factorEntries = copy_.cost().entries;
  // That cost is for the host's vector units, beside PETSc's loops.
  const bool isOnGpu = !found_.blocks.empty() && found_.blocks.front().isCusparse();
  facts.sweepCost = isOnGpu ? 0 : copy_.relativeCost();
  const Plan plan = decide(facts, history);
  prefersFloats_ = plan.storesFloats && !floatsFailed_;
  if (check_.hasNeverAgreed()) obstacle = std::max(obstacle, Obstacle::differs);

  const Overlap::Key key = Overlap::keyOf(ksp->pc, ksp->transpose_solve);
  const bool hasNewDomains = std::exchange(overlapKey_, key) != key;
  if (hasNewDomains) overlaps_ = Overlap::isNeededFor(ksp->pc);
  return {std::max(obstacle, plan.preconditioner), overlaps_,
          hasNewDomains || change == Change::pattern};
}

Mirror::Prepared FactorMirror::prepare(KSP /*ksp*/, VecBridge& /*bridge*/, Device& device,
                                       bool mayReorderSolve) {
  const bool isCopied = copy_.place(device.shared_from_this(), prefersFloats_);
  const bool keepsOrder =
      device.traits().isHost() &&
      cost().entries >= tuning.rowLengthToKeepOrder * static_cast<double>(copy_.ordering()->size());
  reordersSolve_ = mayReorderSolve && !anyRankOverlaps_ && !keepsOrder;
  // PETSc's SOR keeps inverted pivots, which some changes of the matrix leave stale.
  const bool dependsOnValues = !check_.isConclusive() || copy_.sweeps().storesFloats() ||
                               copy_.sources().rule.kind == FactorRule::Kind::sor;
  if (needsNewOverlap() || !copy_.isFinite() || (isCopied && dependsOnValues)) check_.repeat();
  return {this, check_.isDue(), copy_.sweeps().isSerial()};
}

Obstacle FactorMirror::load(KSP ksp, VecBridge& bridge, bool anyRankNeedsCheck) {
  if (anyRankOverlaps_ && anyRankNeedsCheck &&
      onAllRanks(commOf(ksp), [&] { return needsNewOverlap(); })) {
    overlapOrdering_.reset();
    overlap_.emplace(ksp->pc, *copy_.ordering(), ksp->transpose_solve);
    overlapOrdering_ = copy_.ordering();
  }
  if (overlap_) overlap_->place(copy_.device(), copy_.scratch());
  if (!anyRankNeedsCheck) return Obstacle::none;
  constexpr Real roundingOfFloats = 1e-5;
  const bool storesFloats = copy_.sweeps().storesFloats();
  MirrorCheck::Subject subject = {this, storesFloats ? roundingOfFloats : FactorCopy::rounding};
  subject.ordering = reordersSolve_ ? &copy_.deviceOrdering() : nullptr;
  subject.isFinite = copy_.isFinite();
  subject.hasEntries = cost().entries > 0;
  subject.storesFloats = storesFloats;
  const Obstacle obstacle = check_.run(ksp, bridge, subject);
  floatsFailed_ |= obstacle == Obstacle::floatsDiffer;
  return obstacle;
}

PendingProduct FactorMirror::begin(Vector x, Vector y) {
  if (overlap_) return overlap_->begin(copy_.sweeps(), x, y);
  if (reordersSolve_) return copy_.sweeps().begin(x, y);
  copy_.applyUnordered(x, y);
  return {};
}

std::string FactorMirror::describe() const {
  const Sweeps& sweeps = copy_.sweeps();
  return std::to_string(cost().launches / 2) + " levels in " +
         (sweeps.threads() > 1 ? "strips on " + std::to_string(sweeps.threads()) + " threads"
                               : std::to_string(sweeps.launches()) + " launches") +
         ", stored as " +
         (sweeps.storesFloats() || sizeof(Real) == sizeof(float) ? "floats" : "doubles") + " in " +
         std::to_string(sweeps.bytes()) + " bytes; " +
         (reordersSolve_ ? "the solve runs in their order"
                         : "each application reorders its vectors");
}

}  // namespace pipegpu
