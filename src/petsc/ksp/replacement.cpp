#include "petsc/ksp/replacement.hpp"

#include <algorithm>

#include "petsc/ksp/ksp_type.hpp"

namespace pipegpu {
namespace {

constexpr const char* optedOut = "-pipegpu_replace is off for this solver";

}  // namespace

void Replacement::install(KSP ksp, const char* twinName, std::unique_ptr<KspType> twin) {
  Replacement& self = attach(asObject(ksp), std::make_unique<Replacement>());
  self.ksp_ = ksp;
  self.twinName_ = twinName;
  self.stock_ = std::exchange(*ksp->ops, {});
  KspType::install(ksp, std::move(twin), &self);
  self.twin_ = *ksp->ops;
  self.showOperations();
}

// The iterate, the residual and the spectrum are asked of whichever code has solved.
void Replacement::showOperations() const {
  _KSPOps& operations = *ksp_->ops = whyStockSolved_.empty() ? twin_ : stock_;
  operations.setup = setUp;
  operations.solve = solve;
  operations.setfromoptions = setFromOptions;
  operations.view = view;
  operations.reset = reset;
  operations.destroy = destroy;
}

Replacement::AnyFunction Replacement::stockFunction(AnyFunction twin) const {
  return std::find_if(links_.begin(), links_.end(), [&](Link link) { return link.twin == twin; })
      ->stock;
}

void Replacement::noteRefusal(bool isOn, const char* message) {
  const auto isSame = [&](const char* other) { return std::strcmp(other, message) == 0; };
  refusals_.erase(std::remove_if(refusals_.begin(), refusals_.end(), isSame), refusals_.end());
  if (isOn) refusals_.push_back(message);
}

// Returns why the twin has refused, if it has: on all ranks, and before it has touched x.
std::string Replacement::trySolveWithTwin() {
  if (!refusals_.empty()) return refusals_.front();
  if (StockSolve::isNeededFor(ksp_)) return StockSolve::reason;
  whyStockSolved_.clear();
  showOperations();
  LinearSolve& twin = KspType::of(ksp_).linearSolve();
  try {
    twin.run();
  } catch (const Error& error) {
    if (error.cause() != Error::Cause::unsupported || twin.hasRun()) throw;
    return error.what();
  }
  return {};
}

PetscErrorCode Replacement::setUp(KSP ksp) {
  return guarded([&] {
    of(ksp).stockIsSetUp_ = false;
    check(of(ksp).twin_.setup(ksp));
  });
}

PetscErrorCode Replacement::solve(KSP ksp) {
  return guarded([&] {
    Replacement& self = of(ksp);
    self.whyStockSolved_ = self.trySolveWithTwin();
    if (self.whyStockSolved_.empty()) return;
    check(PetscInfo(ksp, "The stock code solves: %s\n", self.whyStockSolved_.c_str()));
    self.asStock([&] {
      if (!self.stockIsSetUp_) check(ksp->ops->setup(ksp));
      self.stockIsSetUp_ = true;
      check(ksp->ops->solve(ksp));
    });
  });
}

PetscErrorCode Replacement::setFromOptions(KSP ksp, OptionItems PetscOptionsObject) {
  return guarded([&] {
    Replacement& self = of(ksp);
    if (self.stock_.setfromoptions) {
      self.asStock([&] { check(ksp->ops->setfromoptions(ksp, PetscOptionsObject)); });
    }
    check(self.twin_.setfromoptions(ksp, PetscOptionsObject));
    PetscBool replaces = PETSC_TRUE, isSet = PETSC_FALSE;
    check(PetscOptionsBool("-pipegpu_replace", "Solve with the fused twin of this type",
                           "PipeGPUSetReplace", replaces, &replaces, &isSet));
    if (isSet) self.noteRefusal(!replaces, optedOut);
  });
}

PetscErrorCode Replacement::view(KSP ksp, PetscViewer viewer) {
  return guarded([&] {
    Replacement& self = of(ksp);
    if (hasType(viewer, PETSCVIEWERASCII)) {
      const std::string& why = self.whyStockSolved_;
      check(why.empty() ? PetscViewerASCIIPrintf(viewer, "  replaced by %s\n", self.twinName_)
                        : PetscViewerASCIIPrintf(
                              viewer, "  not replaced, so the stock code ran: %s\n", why.c_str()));
      if (why.empty()) return check(self.twin_.view(ksp, viewer));
    }
    if (self.stock_.view) self.asStock([&] { check(ksp->ops->view(ksp, viewer)); });
  });
}

PetscErrorCode Replacement::reset(KSP ksp) {
  return guarded([&] {
    Replacement& self = of(ksp);
    self.stockIsSetUp_ = false;
    check(self.twin_.reset(ksp));
    if (self.stock_.reset) self.asStock([&] { check(ksp->ops->reset(ksp)); });
  });
}

// The stock type removes the chained functions, since they have its names.
PetscErrorCode Replacement::destroy(KSP ksp) {
  return guarded([&] {
    Replacement& self = of(ksp);
    self.asStock([&] { check(ksp->ops->destroy(ksp)); });
    check(self.twin_.destroy(ksp));
    detach<Replacement>(asObject(ksp));
  });
}

}  // namespace pipegpu
