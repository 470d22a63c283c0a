// What the KSP types share: their life cycle, options and view.
#pragma once

#include <memory>
#include <vector>

#include "petsc/ksp/linear_solve.hpp"
#include "petsc/ksp/replacement.hpp"
#include "petsc/ksp/spectrum.hpp"
#include "petsc/ksp/stock_solve.hpp"

namespace pipegpu {

class KspType : public Method {
 public:
  // Not in ksp->data, which a replaced type keeps.
  static constexpr const char* attachmentName = "pipegpu_ksp_type";

  // Gives the KSP this type's operations. With a `replacement`, it is the twin of a stock type.
  static void install(KSP ksp, std::unique_ptr<KspType> type, Replacement* replacement = nullptr);
  static KspType& of(KSP ksp) { return *findAttachment<KspType>(asObject(ksp)); }

  LinearSolve& linearSolve();

 protected:
  explicit KspType(KSP ksp) : ksp_(ksp) {}

  // Declares the supported norms, and composes the type's setters.
  virtual void declare() = 0;
  virtual void setOwnOptions(OptionItems /*PetscOptionsObject*/) {}
  virtual void viewVariant(PetscViewer viewer) const = 0;
  // Gives the stock twin this type's own settings.
  virtual void configureStock(KSP /*twin*/) const {}
  // Lets go of what the user has handed over. A replaced type does that itself.
  virtual void release() {}

  void supportNorm(KSPNormType norm, PCSide side, PetscInt priority) const {
    if (!replacement_) check(KSPSetSupportedNorm(ksp_, norm, side, priority));
  }
  // The function is removed again when the type is.
  template <auto function>
  void compose(const char* name) {
    if (replacement_) return replacement_->chain<function>(name);
    check(PetscObjectComposeFunction(asObject(ksp_), name, function));
    composed_.push_back(name);
  }
  // For a setting that only the stock type honours: an error now, unless that type is at hand.
  void refuseWhile(bool isOn, const char* message) const;
  void refuseDiagonalScale(const char* name) const;
  void refusePaperVariant(const char* name) const;

  // Offers the estimates below, from the last solve.
  void offerSpectrum() const;
  virtual Eigenvalues eigenvalues() { return {}; }
  virtual std::vector<Real> singularValues() { return {}; }  // in descending order
  template <class Kind>
  const Kind* lastSolver() {
    return static_cast<const Kind*>(linearSolve().solver());
  }

  KSP ksp_;

 private:
  static PetscErrorCode setUp(KSP ksp);
  static PetscErrorCode solve(KSP ksp);
  static PetscErrorCode buildSolution(KSP ksp, Vec destination, Vec* result);
  static PetscErrorCode setFromOptions(KSP ksp, OptionItems PetscOptionsObject);
  static PetscErrorCode view(KSP ksp, PetscViewer viewer);
  static PetscErrorCode reset(KSP ksp);
  static PetscErrorCode destroy(KSP ksp);
  static PetscErrorCode computeEigenvalues(KSP ksp, PetscInt room, PetscReal* real,
                                           PetscReal* imaginary, PetscInt* count);
  static PetscErrorCode computeExtremeSingularValues(KSP ksp, PetscReal* largest,
                                                     PetscReal* smallest);

  std::unique_ptr<LinearSolve> linearSolve_;
  std::optional<StockSolve> stockSolve_;  // if that ran last
  std::vector<const char*> composed_;
  Replacement* replacement_ = nullptr;
};

}  // namespace pipegpu
