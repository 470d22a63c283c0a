#pragma once

#include <deque>

#include "petsc/mat/mat_rows.hpp"
#include "petsc/pc/level_solver.hpp"
#include "petsc/pc/mg_sources.hpp"
#include "petsc/pc/mirror_check.hpp"
#include "petsc/pc/smoother_polynomial.hpp"
#include "preconditioners/multigrid/cycle.hpp"

namespace pipegpu {

// PETSc's multigrid, as one fused cycle
class CycleMirror final : public Mirror {
 public:
  Obstacle survey(KSP ksp, Facts facts, const History& history) override;
  ApplicationCost cost() const override;
  Prepared prepare(KSP ksp, VecBridge& bridge, Device& device, bool mayReorderSolve) override;
  Obstacle load(KSP ksp, VecBridge& bridge, bool anyRankNeedsCheck) override;
  void noteApplications(int count) override { check_.noteApplications(count); }
  bool varies() const override { return !coarse_->isPlain(); }
  std::string describe() const override;
  std::string culprit() const override;

 private:
  // One of PETSc's matrices, and the product with it or with its transpose on the device
  struct Copy {
    std::shared_ptr<MatRows> rows;
    bool isTransposed = false;
    std::optional<LevelOperator> placed;
    std::int64_t pattern = 0;
    std::array<std::int64_t, 2> values{};  // the versions of the entries and of the scales
  };
  struct Level {
    Copy matrix, interpolation, restriction;
    std::optional<Relaxation> before, after;  // the second only if it is another KSP
    Smoothing smoothBefore, smoothAfter;

    Relaxation& last() { return after ? *after : *before; }
  };

  void followHierarchy(KSP ksp);
  Obstacle surveyRelaxations();
  Obstacle surveySmoothers();
  bool hasNewMatrices() const;
  void followMatrices();
  void place(Copy& copy, const Relaxation* scaling);

  MgSources sources_;
  std::vector<PetscObjectId> objects_;
  std::shared_ptr<MpiRanks> ranks_;
  std::deque<Level> levels_;  // all but the coarsest
  std::optional<CoarseSolve> coarse_;
  SmootherPolynomial polynomials_;
  std::shared_ptr<Device> host_, device_;
  PassProgram program_;
  std::vector<CycleLevel> written_;  // what the program was last written from
  int writtenRepeats_ = 0;
  MirrorCheck check_;
};

}  // namespace pipegpu
