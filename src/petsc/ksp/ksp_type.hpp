// What the three KSP types share: their life cycle, options and view.
#pragma once

#include <memory>
#include <vector>

#include "petsc/ksp/linear_solve.hpp"
#include "petsc/ksp/spectrum.hpp"

namespace pipegpu {

// Lives in ksp->data.
class KspType : public Method {
 public:
  // Makes the KSP one of this type.
  static void install(KSP ksp, std::unique_ptr<KspType> type);
  static KspType& of(KSP ksp) { return *static_cast<KspType*>(ksp->data); }

 protected:
  explicit KspType(KSP ksp) : ksp_(ksp) {}

  // Declares the supported norms, and composes the type's setters.
  virtual void declare() = 0;
  virtual void setOwnOptions(OptionItems /*PetscOptionsObject*/) {}
  virtual void viewVariant(PetscViewer viewer) const = 0;

  void supportNorm(KSPNormType norm, PCSide side, PetscInt priority) const {
    check(KSPSetSupportedNorm(ksp_, norm, side, priority));
  }
  // The function is removed again when the type is.
  template <class Function>
  void compose(const char* name, Function* function) {
    check(PetscObjectComposeFunction(asObject(ksp_), name, function));
    composed_.push_back(name);
  }

  // The solver that ran last, if any, for estimates of the spectrum.
  const Solver* lastSolver() { return linearSolve().solver(); }
  static void copyEigenvalues(const Eigenvalues& values, PetscInt room, PetscReal* real,
                              PetscReal* imaginary, PetscInt* count);

  KSP ksp_;

 private:
  LinearSolve& linearSolve();

  static PetscErrorCode setUp(KSP ksp);
  static PetscErrorCode solve(KSP ksp);
  static PetscErrorCode buildSolution(KSP ksp, Vec destination, Vec* result);
  static PetscErrorCode setFromOptions(KSP ksp, OptionItems PetscOptionsObject);
  static PetscErrorCode view(KSP ksp, PetscViewer viewer);
  static PetscErrorCode reset(KSP ksp);
  static PetscErrorCode destroy(KSP ksp);

  std::unique_ptr<LinearSolve> linearSolve_;
  std::vector<const char*> composed_;
};

PetscErrorCode createCgKsp(KSP ksp);
PetscErrorCode createBcgsKsp(KSP ksp);
PetscErrorCode createGmresKsp(KSP ksp);

}  // namespace pipegpu
