// pipecg-gpu: PETSc's cg, with its norms and estimates of the spectrum.
#include "petsc/ksp/cg.hpp"

#include "petsc/ksp/listing.hpp"
#include "solvers/classical_cg.hpp"
#include "solvers/pipelined_cg.hpp"

namespace pipegpu {
namespace {

class CgType final : public CgFamily {
 public:
  explicit CgType(KSP ksp) : CgFamily(ksp) {}

 private:
  static CgType& self(KSP ksp) { return static_cast<CgType&>(of(ksp)); }

  void declare() override {
    CgFamily::declare();
    compose<setObjectiveTarget>("KSPCGSetObjectiveTarget_C");
    compose<useSingleReduction>("KSPCGUseSingleReduction_C");
    offerSpectrum();
    replacement_->shown().matsolve = [](KSP ksp, Mat b, Mat x) {
      return guarded([&] { of(ksp).linearSolve().solveColumns(b, x); });
    };
  }

  bool maySolveColumnsInStep() const override { return region_.radius == 0; }

  Eigenvalues eigenvalues() override {
    const auto* solver = lastSolver<Cg>();
    return solver ? eigenvaluesOf(solver->lanczos()) : Eigenvalues();
  }

  // With their signs, as in PETSc
  std::vector<Real> singularValues() override {
    const Eigenvalues values = eigenvalues();
    return values.empty() ? std::vector<Real>()
                          : std::vector{values.back().real(), values.front().real()};
  }

  static PetscErrorCode setObjectiveTarget(KSP ksp, PetscReal target) {
    return guarded(
        [&] { self(ksp).refuseWhile(target != 0, "does not support KSPCGSetObjectiveTarget()"); });
  }

  // This has no effect on the twin, but changes the operations of the stock type.
  static PetscErrorCode useSingleReduction(KSP /*ksp*/, PetscBool /*isSingle*/) {
    return PETSC_SUCCESS;
  }
};

Listed<CgType> cgListing(KSPPIPECGGPU, KSPCG);

}  // namespace

void CgFamily::declare() {
  compose<setRadius>("KSPCGSetRadius_C");
  replacement_->overrule<getObjective>("KSPCGGetObjFcn_C");
}

bool CgFamily::dependsOnPc() const {
  return (region_.radius != 0 && region_.isInPcNorm) ||
         ((isTruncated() || region_.radius != 0) && ksp_->normtype != KSP_NORM_UNPRECONDITIONED);
}

void CgFamily::provideSolver(PcKind kind, std::unique_ptr<Solver>& solver) const {
  refuseDiagonalScale();
  if (kind == PcKind::identity || kind == PcKind::diagonal) {
    keepOrMake<PipelinedCg>(solver).configure(region_);
  } else {
    keepOrMake<ClassicalCg>(solver).configure(region_);
  }
}

void CgFamily::viewVariant(PetscViewer viewer) const {
  check(PetscViewerASCIIPrintf(viewer, "  variant: %s\n",
                               settings.variant == Variant::paper
                                   ? "paper (Algorithm 2 of Rupp et al.)"
                                   : "default (predict and recompute)"));
}

PetscErrorCode CgFamily::setRadius(KSP ksp, PetscReal radius) {
  return guarded([&] { self(ksp).region_.radius = radius; });
}

PetscErrorCode CgFamily::getObjective(KSP ksp, PetscReal* objective) {
  return guarded([&] {
    if (!self(ksp).stockHasSolved()) *objective = self(ksp).linearSolve().objective();
  });
}

}  // namespace pipegpu
