#pragma once

#include "petsc/ksp/ksp_type.hpp"
#include "solvers/gmres.hpp"

namespace pipegpu {

// The options, setters and estimates of the spectrum that gmres and fgmres share.
class GmresFamily : public KspType {
 protected:
  explicit GmresFamily(KSP ksp) : KspType(ksp) {}

  void declare() override;
  // Refuses those that cannot be honoured.
  GmresSettings checkedSettings() const;

 private:
  static GmresFamily& self(KSP ksp) { return static_cast<GmresFamily&>(of(ksp)); }

  bool reorthogonalises() const;
  void readOwnOptions() override;
  void viewVariant(PetscViewer viewer) const override;
  const ArnoldiLeastSquares& arnoldi();
  Eigenvalues eigenvalues() override { return eigenvaluesOf(arnoldi()); }
  std::vector<Real> singularValues() override { return singularValuesOf(arnoldi()); }

  static PetscErrorCode setRestart(KSP ksp, PetscInt restart);
  static PetscErrorCode getRestart(KSP ksp, PetscInt* restart);
  static PetscErrorCode setHappyTolerance(KSP ksp, PetscReal tolerance);
  static PetscErrorCode setBreakdownTolerance(KSP ksp, PetscReal tolerance);

  PetscInt restart_ = GmresSettings().restart;
  PetscReal happyTolerance_ = GmresSettings().happyTolerance;
  PetscReal breakdownTolerance_ = GmresSettings().breakdownTolerance;
};

}  // namespace pipegpu
