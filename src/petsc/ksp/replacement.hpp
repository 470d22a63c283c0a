// -pipegpu_replace: a KSP that keeps its stock type, name and data, and solves with the fused twin.
// Every setting reaches both, so the stock code can take over any solve that the twin refuses.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "petsc/objects.hpp"

namespace pipegpu {

class KspType;

class Replacement {
 public:
  static constexpr const char* attachmentName = "pipegpu_replacement";

  // The KSP has just been given its stock type.
  static void install(KSP ksp, const char* twinName, std::unique_ptr<KspType> twin);

  // Has the stock type's function of this name, if there is one, call the twin's as well.
  template <auto function>
  void chain(const char* name) {
    chainAs<function>(name, function);
  }
  // While a refusal is on, the stock code solves.
  void noteRefusal(bool isOn, const char* message);

 private:
  using AnyFunction = void (*)();
  struct Link {
    AnyFunction twin, stock;
  };

  static Replacement& of(KSP ksp) { return *findAttachment<Replacement>(asObject(ksp)); }

  template <auto function, class... Arguments>
  void chainAs(const char* name, PetscErrorCode (*stock)(KSP, Arguments...)) {
    check(PetscObjectQueryFunction(asObject(ksp_), name, &stock));
    if (!stock) return;
    links_.push_back(
        {reinterpret_cast<AnyFunction>(function), reinterpret_cast<AnyFunction>(stock)});
    auto* const both = callBoth<function, Arguments...>;
    check(PetscObjectComposeFunction(asObject(ksp_), name, both));
  }
  template <auto function, class... Arguments>
  static PetscErrorCode callBoth(KSP ksp, Arguments... arguments) {
    return guarded([&] {
      Replacement& self = of(ksp);
      const auto stock = reinterpret_cast<decltype(function)>(
          self.stockFunction(reinterpret_cast<AnyFunction>(function)));
      self.asStock([&] { check(stock(ksp, arguments...)); });
      check(function(ksp, arguments...));
    });
  }
  AnyFunction stockFunction(AnyFunction twin) const;

  // Stock code finds its own operations in the KSP, and may change them.
  template <class Action>
  void asStock(Action action) {
    if (isInStockCode_) return action();
    *ksp_->ops = stock_;
    isInStockCode_ = true;
    const AtExit leave([this] {
      isInStockCode_ = false;
      stock_ = *ksp_->ops;
      showOperations();
    });
    action();
  }
  void showOperations() const;
  std::string trySolveWithTwin();

  static PetscErrorCode setUp(KSP ksp);
  static PetscErrorCode solve(KSP ksp);
  static PetscErrorCode setFromOptions(KSP ksp, OptionItems PetscOptionsObject);
  static PetscErrorCode view(KSP ksp, PetscViewer viewer);
  static PetscErrorCode reset(KSP ksp);
  static PetscErrorCode destroy(KSP ksp);

  KSP ksp_ = nullptr;
  const char* twinName_ = "";
  _KSPOps stock_{}, twin_{};
  std::vector<Link> links_;
  std::vector<const char*> refusals_;
  std::string whyStockSolved_;  // the last solve; empty if the twin did
  bool stockIsSetUp_ = false;   // its work vectors wait for a solve of its own
  bool isInStockCode_ = false;
};

}  // namespace pipegpu
