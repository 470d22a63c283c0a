// -pipegpu_summary: a few lines on what ran where, however many solves there were.
#pragma once

#include <map>
#include <mutex>

#include "petsc/ksp/account.hpp"
#include "petsc/pc/leaves.hpp"

namespace pipegpu {

// For a KSP without a twin
Account accountOfStock(KSP ksp, bool isReplacing);

// Any thread may add to it.
class Summary {
 public:
  void add(KSP ksp, const LeafScope& scope, double seconds, Account account);
  std::string text() const;

 private:
  struct Solver {
    PetscInt64 solves = 0, iterations = 0, products = 0, sweeps = 0;
    double seconds = 0, longestSeconds = -1;
    bool hasFused = false, isSuspect = false;
    // Where the plugin may choose the preconditioner
    PetscInt64 substitutions = 0;
    std::string whyKept, pin;
    // Of its longest solve
    Account account;
    std::string advice;
  };
  static std::string describe(const std::string& name, const Solver& solver);

  std::mutex mutex_;
  std::map<std::string, Solver> solvers_;  // by prefix and types
};

}  // namespace pipegpu
