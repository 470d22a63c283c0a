// pipegmres-gpu: PETSc's gmres, with its options, setters and estimates of the spectrum.
#include "petsc/ksp/gmres.hpp"

#include <algorithm>

#include "petsc/ksp/listing.hpp"

namespace pipegpu {
namespace {

class GmresType final : public GmresFamily {
 public:
  explicit GmresType(KSP ksp) : GmresFamily(ksp) {}

 private:
  void provideSolver(PcKind /*kind*/, std::unique_ptr<Solver>& solver) const override {
    keepOrMake<Gmres>(solver).configure(checkedSettings());
  }
};

Listed<GmresType> gmresListing(KSPPIPEGMRESGPU, KSPGMRES);

}  // namespace

void GmresFamily::declare() {
  compose<setRestart>("KSPGMRESSetRestart_C");
  compose<getRestart>("KSPGMRESGetRestart_C");
  compose<setHappyTolerance>("KSPGMRESSetHapTol_C");
  compose<setBreakdownTolerance>("KSPGMRESSetBreakdownTolerance_C");
  offerSpectrum();
}

bool GmresFamily::reorthogonalises() const {
  const Orthogonalisation asked = Orthogonalisation::of(ksp_);
  return asked.isModified || asked.isRefined;
}

GmresSettings GmresFamily::checkedSettings() const {
  if (const auto asked = Orthogonalisation::of(ksp_); !asked.isModified && !asked.isClassical) {
    refuseNow(
        "cannot call an orthogonalization function of the user's "
        "(KSPGMRESSetOrthogonalization, KSPOrthogonalizationSet)");
  }
  if (ksp_->calc_ritz) refuseNow("does not support Ritz vectors (KSPSetComputeRitz)");
  if (std::count(ksp_->monitor, ksp_->monitor + ksp_->numbermonitors, KSPGMRESMonitorKrylov) > 0)
    refuseNow("does not support KSPGMRESMonitorKrylov()");
  if (settings.variant == Variant::paper && ksp_->calc_sings) {
    refuse(
        "-ksp_pipegpu_variant paper has no Hessenberg matrix for eigenvalues or singular values");
  }
  if (settings.variant == Variant::paper && reorthogonalises()) {
    refuse("-ksp_pipegpu_variant paper does not support modified Gram-Schmidt or refinement");
  }
  constexpr PetscInt longestRestart = PetscInt{1} << 28;  // keeps a record's length an int
  return {static_cast<int>(std::min(restart_, longestRestart)), reorthogonalises(), happyTolerance_,
          breakdownTolerance_};
}

void GmresFamily::readOwnOptions() {
  PetscBool plotsBasis = PETSC_FALSE;
  check(PetscOptionsGetBool(asObject(ksp_)->options, asObject(ksp_)->prefix,
                            "-ksp_gmres_krylov_monitor", &plotsBasis, nullptr));
  if (plotsBasis) refuseWhile(true, "does not support -ksp_gmres_krylov_monitor");
}

void GmresFamily::viewVariant(PetscViewer viewer) const {
  const char* variant =
      settings.variant == Variant::paper ? "paper (simpler GMRES, Algorithm 6 of Rupp et al.)"
      : reorthogonalises() ? "default (Arnoldi, Gram-Schmidt with delayed reorthogonalisation)"
                           : "default (Arnoldi, classical Gram-Schmidt)";
  check(PetscViewerASCIIPrintf(viewer,
                               "  restart=%" PetscInt_FMT ", happy breakdown tolerance %g\n",
                               restart_, static_cast<double>(happyTolerance_)));
  check(PetscViewerASCIIPrintf(viewer, "  variant: %s\n", variant));
}

PetscErrorCode GmresFamily::setRestart(KSP ksp, PetscInt restart) {
  return guarded([&] {
    require(restart >= 1, "The restart (-ksp_gmres_restart) must be positive");
    self(ksp).restart_ = restart;
  });
}

PetscErrorCode GmresFamily::getRestart(KSP ksp, PetscInt* restart) {
  return guarded([&] { *restart = self(ksp).restart_; });
}

PetscErrorCode GmresFamily::setHappyTolerance(KSP ksp, PetscReal tolerance) {
  return guarded([&] {
    require(tolerance >= 0, "-ksp_gmres_haptol must not be negative");
    self(ksp).happyTolerance_ = tolerance;
  });
}

PetscErrorCode GmresFamily::setBreakdownTolerance(KSP ksp, PetscReal tolerance) {
  return guarded([&] {
    if (tolerance == static_cast<PetscReal>(PETSC_DEFAULT))
      tolerance = GmresSettings().breakdownTolerance;
    require(tolerance >= 0, "-ksp_gmres_breakdown_tolerance must not be negative");
    self(ksp).breakdownTolerance_ = tolerance;
  });
}

const ArnoldiLeastSquares& GmresFamily::arnoldi() {
  static const ArnoldiLeastSquares none;
  const auto* solver = lastSolver<Gmres>();
  return solver ? solver->arnoldi() : none;
}

}  // namespace pipegpu
