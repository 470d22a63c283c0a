#pragma once

#include "petsc/pc/factor_copy.hpp"
#include "petsc/pc/mirror_check.hpp"
#include "petsc/pc/overlap.hpp"

namespace pipegpu {

// ILU, ICC or SOR, alone or in blocks
class FactorMirror final : public Mirror, public Operator {
 public:
  Obstacle survey(KSP ksp, Facts facts, const History& history) override;
  ApplicationCost cost() const override { return copy_.cost(); }
  Prepared prepare(KSP ksp, VecBridge& bridge, Device& device, bool mayReorderSolve) override;
  Obstacle load(KSP ksp, VecBridge& bridge, bool anyRankNeedsCheck) override;
  void noteApplications(int count) override { check_.noteApplications(count); }
  const FactorCopy* orderingFactors() const override { return reordersSolve_ ? &copy_ : nullptr; }
  std::string describe() const override;

  PendingProduct begin(Vector x, Vector y) override;
  bool onlyLaunches() const override { return !overlap_; }

 private:
  struct Findings {
    Obstacle obstacle;
    Any overlaps = false, overlapIsStale = false;
  };
  Findings surveyLocally(KSP ksp, Facts& facts, const History& history);
  bool needsNewOverlap() const { return anyRankOverlaps_ && overlapOrdering_ != copy_.ordering(); }

  FactorSources found_;
  FactorCopy copy_;
  MirrorCheck check_;
  std::optional<Overlap> overlap_;
  Overlap::Key overlapKey_{};
  std::shared_ptr<const Ordering> overlapOrdering_;
  bool overlaps_ = false, anyRankOverlaps_ = false;
  bool reordersSolve_ = false;
  bool prefersFloats_ = false, floatsFailed_ = false;
};

}  // namespace pipegpu
