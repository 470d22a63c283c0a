#pragma once

#include <deque>

#include "petsc/mat/mat_rows.hpp"
#include "petsc/pc/level_solver.hpp"
#include "petsc/pc/mg_sources.hpp"
#include "petsc/pc/smoother_polynomial.hpp"
#include "preconditioners/multigrid/cycle.hpp"

namespace pipegpu {

// A KSP's multigrid in the plugin's kernels, on the terms of a FactorMirror, and with its steps.
class CycleMirror {
 public:
  Obstacle survey(KSP ksp, Mirroring wish, int lastApplications);
  bool prepare(Device& device);
  Obstacle confirm(KSP ksp, VecBridge& bridge, bool anyRankNeedsCheck);
  void noteSolve(int applications);

  PassProgram& cycle() { return program_; }
  ApplicationCost cost() const;
  std::string describe() const;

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
  unsigned surveyRelaxations();
  unsigned surveySmoothers();
  void followMatrices();
  void place(Copy& copy, const Relaxation* scaling);
  Obstacle checkAgainstPetsc(KSP ksp, VecBridge& bridge);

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
  // What the checks have shown, for these objects
  enum class Standing { unchecked, agrees, differs } standing_ = Standing::unchecked;
  CheckInterval checks_;
};

}  // namespace pipegpu
