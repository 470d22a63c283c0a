// pipecg-gpu: PETSc's cg, with its norms and estimates of the spectrum.
#include "petsc/ksp/ksp_type.hpp"
#include "solvers/classical_cg.hpp"
#include "solvers/pipelined_cg.hpp"

namespace pipegpu {
namespace {

class CgType final : public KspType {
 public:
  explicit CgType(KSP ksp) : KspType(ksp) {}

 private:
  void declare() override {
    supportNorm(KSP_NORM_PRECONDITIONED, PC_LEFT, 3);
    supportNorm(KSP_NORM_UNPRECONDITIONED, PC_LEFT, 2);
    supportNorm(KSP_NORM_NATURAL, PC_LEFT, 2);
    supportNorm(KSP_NORM_NONE, PC_LEFT, 1);
    compose("KSPCGSetRadius_C", refuseTrustRegion);
    compose("KSPCGSetObjectiveTarget_C", refuseTrustRegion);
    ksp_->ops->computeeigenvalues = computeEigenvalues;
    ksp_->ops->computeextremesingularvalues = computeExtremeSingularValues;
  }

  void provideSolver(PcKind kind, std::unique_ptr<Solver>& solver) const override {
    if (hasDiagonalScale(ksp_->pc))
      refuse(KSPPIPECGGPU ", like cg, does not support PCSetDiagonalScale()");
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

  static Eigenvalues eigenvalues(KSP ksp) {
    const auto* solver = static_cast<const Cg*>(static_cast<CgType&>(of(ksp)).lastSolver());
    return solver ? eigenvaluesOf(solver->lanczos()) : Eigenvalues();
  }

  static PetscErrorCode computeEigenvalues(KSP ksp, PetscInt room, PetscReal* real,
                                           PetscReal* imaginary, PetscInt* count) {
    return guarded([&] { copyEigenvalues(eigenvalues(ksp), room, real, imaginary, count); });
  }

  static PetscErrorCode computeExtremeSingularValues(KSP ksp, PetscReal* largest,
                                                     PetscReal* smallest) {
    return guarded([&] {
      const Eigenvalues values = eigenvalues(ksp);
      *largest = values.empty() ? 1 : values.back().real();
      *smallest = values.empty() ? 1 : values.front().real();
    });
  }

  // Zero turns either setting off.
  static PetscErrorCode refuseTrustRegion(KSP /*ksp*/, PetscReal value) {
    return guarded([&] {
      if (value == 0) return;
      refuse(KSPPIPECGGPU
             " does not support KSPCGSetRadius() or KSPCGSetObjectiveTarget(). Use cg in a trust "
             "region");
    });
  }
};

}  // namespace

PetscErrorCode createCgKsp(KSP ksp) {
  return guarded([&] { KspType::install(ksp, std::make_unique<CgType>(ksp)); });
}

}  // namespace pipegpu
