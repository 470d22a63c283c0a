#pragma once

#include "petsc/pc/factor_copy.hpp"
#include "petsc/pc/mirror_check.hpp"
#include "petsc/pc/overlap.hpp"

namespace pipegpu {

enum class Mirroring { automatic, always, never };

// A KSP's ILU, ICC or SOR in the plugin's kernels. PETSc's preconditioner stays the truth: the
// mirror serves on all ranks or on none, and only where it pays and agrees with PCApply().
// A solve calls survey(), prepare() and confirm(), for as long as they find no obstacle.
class FactorMirror final : public Operator {
 public:
  // `lastApplications` are those of the last solve, or negative if unknown. Collective.
  Obstacle survey(KSP ksp, Mirroring wish, int lastApplications, bool bearsFloats);
  // Takes the device memory. Returns whether this rank needs a check. Not collective.
  bool prepare(const std::shared_ptr<Device>& device, bool mayReorderSolve);
  // Collective.
  Obstacle confirm(KSP ksp, VecBridge& bridge, bool anyRankNeedsCheck);
  // Takes over their numeric factorisation where that pays, mirror or no mirror. Not collective.
  void quickenFactors(KSP ksp);
  void noteSolve(int applications);

  const FactorCopy& copy() const { return copy_; }
  // Whether all of the solve is in the order of the levels
  bool reordersSolve() const { return reordersSolve_; }
  std::string describe() const;

  PendingProduct begin(Vector x, Vector y) override;

 private:
  unsigned surveyLocally(KSP ksp, Mirroring wish, int lastApplications);
  bool prefersFloats() const;
  bool needsNewOverlap() const { return anyRankOverlaps_ && overlapOrdering_ != copy_.ordering(); }
  Obstacle checkAgainstPetsc(KSP ksp, VecBridge& bridge);

  FactorCopy copy_;
  std::shared_ptr<Device> device_;
  std::optional<Overlap> overlap_;
  Overlap::Key overlapKey_{};
  std::shared_ptr<const Ordering> overlapOrdering_;
  bool overlaps_ = false, anyRankOverlaps_ = false;
  bool reordersSolve_ = false;
  FactorSources found_, foundLast_;
  double expectedApplications_ = 0;  // with these values
  // The factors read it at their next factorisation, and may outlive this.
  std::shared_ptr<bool> quickFactorsPay_ = std::make_shared<bool>(false);

  // What the checks have shown, for this pattern
  enum class Standing { unchecked, provisional, agrees, differs } standing_ = Standing::unchecked;
  bool mayTakeFloats_ = false, floatsFailed_ = false;
  CheckInterval checks_;
  bool needsCheck_ = true;
};

}  // namespace pipegpu
