#pragma once

#include "petsc/ksp/ksp_type.hpp"
#include "solvers/cg.hpp"

namespace pipegpu {

// The trust region and the objective, which cg, stcg and nash share
class CgFamily : public KspType {
 protected:
  explicit CgFamily(KSP ksp) : KspType(ksp) {}

  void declare() override;
  bool dependsOnPc() const override;
  bool bearsRoundedApplications() const override { return !dependsOnPc(); }
  void provideSolver(PcKind kind, std::unique_ptr<Solver>& solver) const override;
  void viewVariant(PetscViewer viewer) const override;

  TrustRegion region_;

 private:
  static CgFamily& self(KSP ksp) { return static_cast<CgFamily&>(of(ksp)); }
  static PetscErrorCode setRadius(KSP ksp, PetscReal radius);
  static PetscErrorCode getObjective(KSP ksp, PetscReal* objective);
};

}  // namespace pipegpu
