// pipegmres-gpu: PETSc's gmres, with its options, setters and estimates of the spectrum.
#include <algorithm>

#include "petsc/ksp/ksp_type.hpp"
#include "solvers/gmres.hpp"

namespace pipegpu {
namespace {

class GmresType final : public KspType {
 public:
  explicit GmresType(KSP ksp) : KspType(ksp) {}

 private:
  static GmresType& self(KSP ksp) { return static_cast<GmresType&>(of(ksp)); }
  static Orthogonalisation& orthogonalisationOf(KSP ksp) { return self(ksp).orthogonalisation_; }

  void declare() override {
    supportNorm(KSP_NORM_PRECONDITIONED, PC_LEFT, 4);
    supportNorm(KSP_NORM_UNPRECONDITIONED, PC_RIGHT, 3);
    supportNorm(KSP_NORM_PRECONDITIONED, PC_SYMMETRIC, 2);
    supportNorm(KSP_NORM_NONE, PC_RIGHT, 1);
    supportNorm(KSP_NORM_NONE, PC_LEFT, 1);
    compose("KSPGMRESSetRestart_C", setRestart);
    compose("KSPGMRESGetRestart_C", getRestart);
    compose("KSPGMRESSetHapTol_C", setHappyTolerance);
    compose("KSPGMRESSetBreakdownTolerance_C", setBreakdownTolerance);
    Orthogonalisation::composeAccessors<orthogonalisationOf>(
        [&](const char* name, auto function) { compose(name, function); });
    ksp_->ops->computeeigenvalues = computeEigenvalues;
    ksp_->ops->computeextremesingularvalues = computeExtremeSingularValues;
  }

  bool reorthogonalises() const {
    return orthogonalisation_.isModified(ksp_) || orthogonalisation_.isRefined(ksp_);
  }

  void provideSolver(PcKind /*kind*/, std::unique_ptr<Solver>& solver) const override {
    if (!orthogonalisation_.isModified(ksp_) && !orthogonalisation_.isClassical(ksp_)) {
      refuse(KSPPIPEGMRESGPU
             " cannot call an orthogonalization function of the user's "
             "(KSPGMRESSetOrthogonalization, KSPOrthogonalizationSet)");
    }
    if (ksp_->calc_ritz)
      refuse(KSPPIPEGMRESGPU " does not support Ritz vectors (KSPSetComputeRitz)");
    if (settings.variant == Variant::paper && ksp_->calc_sings) {
      refuse(
          "-ksp_pipegpu_variant paper has no Hessenberg matrix for eigenvalues or singular values");
    }
    if (settings.variant == Variant::paper && reorthogonalises()) {
      refuse("-ksp_pipegpu_variant paper does not support modified Gram-Schmidt or refinement");
    }
    keepOrMake<Gmres>(solver).configure({static_cast<int>(std::min(restart_, longestRestart)),
                                         reorthogonalises(), happyTolerance_, breakdownTolerance_});
  }

  void setOwnOptions(OptionItems PetscOptionsObject) override {
    PetscInt restart = restart_;
    PetscReal happy = happyTolerance_, breakdown = breakdownTolerance_;
    PetscBool preallocates = PETSC_TRUE, plotsBasis = PETSC_FALSE;
    check(PetscOptionsInt("-ksp_gmres_restart", "Steps in a cycle", "KSPGMRESSetRestart", restart,
                          &restart, nullptr));
    check(PetscOptionsReal("-ksp_gmres_haptol", "Norm below which a new vector ends the cycle",
                           "KSPGMRESSetHapTol", happy, &happy, nullptr));
    check(PetscOptionsReal("-ksp_gmres_breakdown_tolerance",
                           "Allowed drift of the residual estimate in a cycle",
                           "KSPGMRESSetBreakdownTolerance", breakdown, &breakdown, nullptr));
    check(PetscOptionsBool("-ksp_gmres_preallocate",
                           "Has no effect: the basis grows with the steps",
                           "KSPGMRESSetPreAllocateVectors", preallocates, &preallocates, nullptr));
    check(orthogonalisation_.setFromOptions(PetscOptionsObject));
    check(PetscOptionsGetBool(asObject(ksp_)->options, asObject(ksp_)->prefix,
                              "-ksp_gmres_krylov_monitor", &plotsBasis, nullptr));
    if (plotsBasis) refuse(KSPPIPEGMRESGPU " does not support -ksp_gmres_krylov_monitor");
    check(setRestart(ksp_, restart));
    check(setHappyTolerance(ksp_, happy));
    check(setBreakdownTolerance(ksp_, breakdown));
  }

  void viewVariant(PetscViewer viewer) const override {
    const char* variant =
        settings.variant == Variant::paper ? "paper (simpler GMRES, Algorithm 6 of Rupp et al.)"
        : reorthogonalises() ? "default (Arnoldi, Gram-Schmidt with delayed reorthogonalisation)"
                             : "default (Arnoldi, classical Gram-Schmidt)";
    check(PetscViewerASCIIPrintf(viewer,
                                 "  restart=%" PetscInt_FMT ", happy breakdown tolerance %g\n",
                                 restart_, static_cast<double>(happyTolerance_)));
    check(PetscViewerASCIIPrintf(viewer, "  variant: %s\n", variant));
  }

  static PetscErrorCode setRestart(KSP ksp, PetscInt restart) {
    return guarded([&] {
      require(restart >= 1, "The restart (-ksp_gmres_restart) must be positive");
      self(ksp).restart_ = restart;
    });
  }

  static PetscErrorCode getRestart(KSP ksp, PetscInt* restart) {
    *restart = self(ksp).restart_;
    return PETSC_SUCCESS;
  }

  static PetscErrorCode setHappyTolerance(KSP ksp, PetscReal tolerance) {
    return guarded([&] {
      require(tolerance >= 0, "-ksp_gmres_haptol must not be negative");
      self(ksp).happyTolerance_ = tolerance;
    });
  }

  static PetscErrorCode setBreakdownTolerance(KSP ksp, PetscReal tolerance) {
    return guarded([&] {
      if (tolerance == static_cast<PetscReal>(PETSC_DEFAULT))
        tolerance = GmresSettings().breakdownTolerance;
      require(tolerance >= 0, "-ksp_gmres_breakdown_tolerance must not be negative");
      self(ksp).breakdownTolerance_ = tolerance;
    });
  }

  static const ArnoldiLeastSquares& arnoldi(KSP ksp) {
    static const ArnoldiLeastSquares none;
    const auto* solver = static_cast<const Gmres*>(self(ksp).lastSolver());
    return solver ? solver->arnoldi() : none;
  }

  static PetscErrorCode computeEigenvalues(KSP ksp, PetscInt room, PetscReal* real,
                                           PetscReal* imaginary, PetscInt* count) {
    return guarded(
        [&] { copyEigenvalues(eigenvaluesOf(arnoldi(ksp)), room, real, imaginary, count); });
  }

  static PetscErrorCode computeExtremeSingularValues(KSP ksp, PetscReal* largest,
                                                     PetscReal* smallest) {
    return guarded([&] {
      const std::vector<Real> values = singularValuesOf(arnoldi(ksp));
      *largest = values.empty() ? 1 : values.front();
      *smallest = values.empty() ? 1 : values.back();
    });
  }

  static constexpr PetscInt longestRestart = PetscInt{1} << 28;  // keeps a record's length an int

  PetscInt restart_ = GmresSettings().restart;
  PetscReal happyTolerance_ = GmresSettings().happyTolerance;
  PetscReal breakdownTolerance_ = GmresSettings().breakdownTolerance;
  Orthogonalisation orthogonalisation_;
};

}  // namespace

PetscErrorCode createGmresKsp(KSP ksp) {
  return guarded([&] { KspType::install(ksp, std::make_unique<GmresType>(ksp)); });
}

}  // namespace pipegpu
