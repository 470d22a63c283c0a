// pipecg-gpu: PETSc's cg, with its norms and estimates of the spectrum.
#include "petsc/ksp/listing.hpp"
#include "solvers/classical_cg.hpp"
#include "solvers/pipelined_cg.hpp"

namespace pipegpu {
namespace {

class CgType final : public KspType {
 public:
  explicit CgType(KSP ksp) : KspType(ksp) {}

 private:
  static CgType& self(KSP ksp) { return static_cast<CgType&>(of(ksp)); }

  void declare() override {
    compose<setRadius>("KSPCGSetRadius_C");
    compose<setObjectiveTarget>("KSPCGSetObjectiveTarget_C");
    compose<useSingleReduction>("KSPCGUseSingleReduction_C");
    replacement_->overrule<getObjective>("KSPCGGetObjFcn_C");
    offerSpectrum();
    replacement_->shown().matsolve = [](KSP ksp, Mat b, Mat x) {
      return guarded([&] { of(ksp).linearSolve().solveColumns(b, x); });
    };
  }

  void provideSolver(PcKind kind, std::unique_ptr<Solver>& solver) const override {
    refuseDiagonalScale();
    if (kind == PcKind::identity || kind == PcKind::diagonal) {
      keepOrMake<PipelinedCg>(solver);
    } else {
      keepOrMake<ClassicalCg>(solver);
    }
  }

  void viewVariant(PetscViewer viewer) const override {
    check(PetscViewerASCIIPrintf(viewer, "  variant: %s\n",
                                 settings.variant == Variant::paper
                                     ? "paper (Algorithm 2 of Rupp et al.)"
                                     : "default (predict and recompute)"));
  }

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

  static PetscErrorCode setRadius(KSP ksp, PetscReal radius) {
    return guarded([&] {
      self(ksp).refuseWhile(radius != 0, "does not support a trust region: KSPCGSetRadius()");
    });
  }

  static PetscErrorCode setObjectiveTarget(KSP ksp, PetscReal target) {
    return guarded([&] {
      self(ksp).refuseWhile(target != 0,
                            "does not support a trust region: KSPCGSetObjectiveTarget()");
    });
  }

  static PetscErrorCode getObjective(KSP ksp, PetscReal* objective) {
    return guarded([&] {
      if (!self(ksp).stockHasSolved()) *objective = self(ksp).linearSolve().objective();
    });
  }

  // This has no effect on the twin, but changes the operations of the stock type.
  static PetscErrorCode useSingleReduction(KSP /*ksp*/, PetscBool /*isSingle*/) {
    return PETSC_SUCCESS;
  }
};

Listed<CgType> cgListing(KSPPIPECGGPU, KSPCG);

}  // namespace
}  // namespace pipegpu
