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
    supportNorm(KSP_NORM_PRECONDITIONED, PC_LEFT, 3);
    supportNorm(KSP_NORM_UNPRECONDITIONED, PC_LEFT, 2);
    supportNorm(KSP_NORM_NATURAL, PC_LEFT, 2);
    supportNorm(KSP_NORM_NONE, PC_LEFT, 1);
    compose<setRadius>("KSPCGSetRadius_C");
    compose<setObjectiveTarget>("KSPCGSetObjectiveTarget_C");
    compose<useSingleReduction>("KSPCGUseSingleReduction_C");
    offerSpectrum();
    ksp_->ops->matsolve = [](KSP ksp, Mat b, Mat x) {
      return guarded([&] { of(ksp).linearSolve().solveColumns(b, x); });
    };
  }

  void provideSolver(PcKind kind, std::unique_ptr<Solver>& solver) const override {
    refuseDiagonalScale(KSPPIPECGGPU);
    if (kind == PcKind::identity || kind == PcKind::diagonal) {
      keepOrMake<PipelinedCg>(solver);
    } else {
      keepOrMake<ClassicalCg>(solver);
    }
  }

  void setOwnOptions(OptionItems PetscOptionsObject) override {
    PetscBool isSingle = PETSC_TRUE;
    check(PetscOptionsBool("-ksp_cg_single_reduction",
                           "Has no effect: the sums are joined wherever that is safe",
                           "KSPCGUseSingleReduction", isSingle, &isSingle, nullptr));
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
      self(ksp).refuseWhile(radius != 0,
                            KSPPIPECGGPU " does not support a trust region: KSPCGSetRadius()");
    });
  }

  static PetscErrorCode setObjectiveTarget(KSP ksp, PetscReal target) {
    return guarded([&] {
      self(ksp).refuseWhile(
          target != 0, KSPPIPECGGPU " does not support a trust region: KSPCGSetObjectiveTarget()");
    });
  }

  // This has no effect on the twin, but changes the operations of a replaced type.
  static PetscErrorCode useSingleReduction(KSP /*ksp*/, PetscBool /*isSingle*/) {
    return PETSC_SUCCESS;
  }
};

Listed<CgType> cgListing(KSPPIPECGGPU, KSPCG);

}  // namespace
}  // namespace pipegpu
