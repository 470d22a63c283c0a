// What the KSP types share: their life cycle, options and view.
#pragma once

#include <memory>
#include <vector>

#include "petsc/ksp/linear_solve.hpp"
#include "petsc/ksp/spectrum.hpp"
#include "petsc/ksp/substitute.hpp"
#include "petsc/patches/replacement.hpp"

namespace pipegpu {

class KspType : public Method {
 public:
  // Not in ksp->data, which is the stock type's.
  static constexpr const char* attachmentName = "pipegpu_ksp_type";

  // For a KSP that has just been given its stock type. If the user has asked for the twin by
  // `name`, what that refuses is an error; otherwise the stock code solves.
  static void install(KSP ksp, std::unique_ptr<KspType> type, const char* name, bool isNamed);
  static KspType& of(KSP ksp) { return *findAttachment<KspType>(asObject(ksp)); }

  // A twin that was not named starts asleep: it notes the settings, and the stock type does all.
  bool isAwake() const { return isAwake_; }
  void wake();
  // For a KSP that is about to get another type
  static void discardSleeper(KSP ksp);
  // Reads those that the stock type passes to none of its setters.
  virtual void readOwnOptions() {}

  LinearSolve& linearSolve();
  Account account();

 protected:
  explicit KspType(KSP ksp) : ksp_(ksp), substitute_(ksp, *this) {}

  // Composes the type's setters.
  virtual void declare() {}
  virtual void viewVariant(PetscViewer viewer) const = 0;
  // Returns why the stock code must solve after all, if it must.
  virtual std::string runTwin() { return linearSolve().run(), ""; }
  // Lets go of what the user has handed over.
  virtual void release() {}

  // A function that the stock type lacks is only for a twin that was named.
  template <auto function>
  void compose(const char* name) {
    if (replacement_->chain<function>(name) || !isNamed_) return;
    check(PetscObjectComposeFunction(asObject(ksp_), name, function));
    composed_.push_back(name);
  }
  // For a setting that only the stock type honours. The message follows the type's name.
  void refuseWhile(bool isOn, const char* message);
  [[noreturn]] void refuseNow(const char* message) const {
    refuse(name_ + (" " + std::string(message)));
  }
  void refuseDiagonalScale() const;
  void refusePaperVariant() const;
  bool stockHasSolved() const { return !whyStockSolved_.empty(); }

  // Offers the estimates below, from the last solve.
  void offerSpectrum() const;
  virtual Eigenvalues eigenvalues() { return {}; }
  virtual std::vector<Real> singularValues() { return {}; }  // in descending order
  template <class Kind>
  const Kind* lastSolver() {
    return static_cast<const Kind*>(linearSolve().solver());
  }

  KSP ksp_;
  Replacement* replacement_ = nullptr;
  bool isNamed_ = false;

 private:
  void setUp();
  std::string trySolveWithTwin();
  void solve();
  void solveWithProgramsPc();
  void readOptions(OptionItems PetscOptionsObject);
  void view(PetscViewer viewer);
  void destroy();
  static PetscErrorCode listOptions(KSP ksp, OptionItems PetscOptionsObject);
  static PetscErrorCode buildSolution(KSP ksp, Vec destination, Vec* result);
  static PetscErrorCode computeEigenvalues(KSP ksp, PetscInt room, PetscReal* real,
                                           PetscReal* imaginary, PetscInt* count);
  static PetscErrorCode computeExtremeSingularValues(KSP ksp, PetscReal* largest,
                                                     PetscReal* smallest);

  const char* name_ = "";
  History history_;
  Substitute substitute_;
  std::unique_ptr<LinearSolve> linearSolve_;
  std::vector<const char*> composed_;
  std::vector<std::string> refusals_;
  bool isAwake_ = false, isSetUp_ = false, hasOptedOut_ = false;
  std::string whyStockSolved_ = "-pipegpu_replace was off";  // empty if the twin solved last
};

}  // namespace pipegpu
