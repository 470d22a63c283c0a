// pipeminres-gpu: PETSc's minres, with its norms and estimates of the spectrum.
#include "solvers/minres.hpp"

#include <algorithm>
#include <functional>

#include "petsc/ksp/listing.hpp"

namespace pipegpu {
namespace {

class MinresType final : public KspType {
 public:
  explicit MinresType(KSP ksp) : KspType(ksp) {}

 private:
  static MinresType& self(KSP ksp) { return static_cast<MinresType&>(of(ksp)); }

  void declare() override {
    if (isNamed_) check(KSPSetSupportedNorm(ksp_, KSP_NORM_UNPRECONDITIONED, PC_LEFT, 2));
    compose<setRadius>("KSPMINRESSetRadius_C");
    compose<setUseQlp>("KSPMINRESSetUseQLP_C");
    compose<getUseQlp>("KSPMINRESGetUseQLP_C");
    offerSpectrum();
  }

  void provideSolver(PcKind /*kind*/, std::unique_ptr<Solver>& solver) const override {
    refuseDiagonalScale();
    refusePaperVariant();
    if (stopsAtNegativeCurvature(ksp_))
      refuseNow("does not support KSPSetConvergedNegativeCurvature()");
    keepOrMake<Minres>(solver).configure(minresIsPaigeAndSaunders ? Minres::Manner::strict
                                                                  : Minres::Manner::lenient);
  }

  // Rounded one by one, L and U are no longer each other's transposes.
  bool bearsRoundedFactors() const override { return false; }
  bool heedsPcFailure() const override { return false; }
  KSPConvergedReason indefinitePreconditionerReason() const override {
    return minresIsPaigeAndSaunders ? KSP_DIVERGED_INDEFINITE_PC : KSP_DIVERGED_INDEFINITE_MAT;
  }

  void readOwnOptions() override {
    if (!minresIsPaigeAndSaunders) return;
    PetscOptions options = asObject(ksp_)->options;
    const char* prefix = asObject(ksp_)->prefix;
    PetscBool usesQlp = usesQlp_, isOld = PETSC_FALSE, monitors = PETSC_FALSE, isSet = PETSC_FALSE;
    PetscReal value = 0;
    check(PetscOptionsGetBool(options, prefix, "-ksp_minres_qlp", &usesQlp, nullptr));
    check(setUseQlp(ksp_, usesQlp));
    check(PetscOptionsGetReal(options, prefix, "-ksp_minres_radius", &value, &isSet));
    if (isSet) check(setRadius(ksp_, value));
    check(PetscOptionsGetReal(options, prefix, "-ksp_minres_nutol", &value, &isSet));
    if (isSet) refuseWhile(value > 0, "does not support -ksp_minres_nutol");
    check(PetscOptionsGetBool(options, prefix, "-ksp_minres_old", &isOld, nullptr));
    refuseWhile(isOld, "does not support -ksp_minres_old");
    check(PetscOptionsHasName(options, prefix, "-ksp_minres_monitor", &monitors));
    refuseWhile(monitors, "does not support -ksp_minres_monitor");
  }

  void viewVariant(PetscViewer viewer) const override {
    check(PetscViewerASCIIPrintf(viewer, "  variant: default (Paige and Saunders)\n"));
  }

  Eigenvalues eigenvalues() override {
    const auto* solver = lastSolver<Minres>();
    return solver ? eigenvaluesOf(solver->lanczos()) : Eigenvalues();
  }

  std::vector<Real> singularValues() override {
    std::vector<Real> values;
    for (const auto value : eigenvalues()) values.push_back(std::abs(value.real()));
    std::sort(values.begin(), values.end(), std::greater<>());
    return values;
  }

  static PetscErrorCode setRadius(KSP ksp, PetscReal radius) {
    return guarded(
        [&] { self(ksp).refuseWhile(radius > 0, "does not support KSPMINRESSetRadius()"); });
  }

  static PetscErrorCode setUseQlp(KSP ksp, PetscBool usesQlp) {
    return guarded([&] {
      self(ksp).refuseWhile(usesQlp, "does not support KSPMINRESSetUseQLP()");
      self(ksp).usesQlp_ = usesQlp;
    });
  }

  static PetscErrorCode getUseQlp(KSP ksp, PetscBool* usesQlp) {
    return guarded([&] { *usesQlp = self(ksp).usesQlp_; });
  }

  PetscBool usesQlp_ = PETSC_FALSE;  // only where a replaced type can
};

Listed<MinresType> minresListing(KSPPIPEMINRESGPU, KSPMINRES);

}  // namespace
}  // namespace pipegpu
