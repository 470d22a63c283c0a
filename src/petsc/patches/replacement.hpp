// The stock type that a fused solver stands in for. Every such KSP is created as that type, and
// keeps its data, options and setters. So the stock code can run any solve, with every setting.
#pragma once

#include <vector>

#include "petsc/objects.hpp"
#include "petsc/patches/detour.hpp"

namespace pipegpu {

class Replacement {
 public:
  static constexpr const char* attachmentName = "pipegpu_replacement";

  // The KSP has just been given its stock type.
  explicit Replacement(KSP ksp) : ksp_(ksp), stock_(*ksp->ops), shown_(*ksp->ops) {}

  // Has the stock type's function of this name call the twin's first. Returns whether there is one.
  template <auto function>
  bool chain(const char* name) {
    return chainAs<function>(name, function);
  }
  // Has the twin's getter of this name answer after the stock type's, if there is one.
  template <auto function>
  void overrule(const char* name) {
    chainAs<function, false>(name, function);
  }

  const _KSPOps& stock() const { return stock_; }
  // For the twin to fill in. PETSc calls these once it has taken over.
  _KSPOps& shown() { return shown_; }
  void takeOver() {
    stock_ = std::exchange(*ksp_->ops, shown_);
    stock_.setfromoptions = stockOf(stock_.setfromoptions);
    stock_.setup = stockOf(stock_.setup), stock_.solve = stockOf(stock_.solve);
    isSetUp_ = ksp_->setupstage != KSP_SETUP_NEW;
  }
  // Its work vectors wait for a solve of its own.
  void forgetSetUp() { isSetUp_ = false; }
  void solve() {
    if (!isSetUp_) asStock([&] { check(stock_.setup(ksp_)); });
    isSetUp_ = true;
    callUsersCode([&] { check(stock_.solve(ksp_)); });
  }

  // For stock code that may change the type's operations, and calls nothing of the program's
  template <class Action>
  void asStock(Action action) {
    if (ksp_->ops->destroy == stock_.destroy) return action();
    const _KSPOps twins = std::exchange(*ksp_->ops, stock_);
    const AtExit leave([&] { stock_ = std::exchange(*ksp_->ops, twins); });
    action();
  }

 private:
  using AnyFunction = void (*)();
  struct Link {
    AnyFunction twin, stock;
  };

  template <auto function, bool twinIsFirst = true, class... Arguments>
  bool chainAs(const char* name, PetscErrorCode (*stocks)(KSP, Arguments...)) {
    check(PetscObjectQueryFunction(asObject(ksp_), name, &stocks));
    if (!stocks) return false;
    links_.push_back(
        {reinterpret_cast<AnyFunction>(function), reinterpret_cast<AnyFunction>(stocks)});
    auto* const both = callBoth<function, twinIsFirst, Arguments...>;
    check(PetscObjectComposeFunction(asObject(ksp_), name, both));
    return true;
  }

  template <auto function, bool twinIsFirst, class... Arguments>
  static PetscErrorCode callBoth(KSP ksp, Arguments... arguments) {
    return guarded([&] {
      Replacement& self = *findAttachment<Replacement>(asObject(ksp));
      if (twinIsFirst) check(function(ksp, arguments...));
      for (const Link link : self.links_) {
        if (link.twin != reinterpret_cast<AnyFunction>(function)) continue;
        const auto stocks = reinterpret_cast<decltype(function)>(link.stock);
        self.asStock([&] { check(stocks(ksp, arguments...)); });
      }
      if (!twinIsFirst) check(function(ksp, arguments...));
    });
  }

  KSP ksp_;
  _KSPOps stock_, shown_;
  std::vector<Link> links_;
  bool isSetUp_ = false;
};

}  // namespace pipegpu
