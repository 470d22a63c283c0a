// -pipegpu_summary: a few lines on what ran where, however many solves there were.
#pragma once

#include <map>
#include <mutex>

#include "petsc/ksp/account.hpp"
#include "petsc/pc/leaves.hpp"

namespace pipegpu {

// For a KSP that has no twin at work
Account accountOfStock(KSP ksp, bool isReplacing, bool typeHasTwin);

// Any thread may add to it.
class Summary {
 public:
  void add(KSP ksp, const LeafScope& scope, double seconds, Account account);
  std::string text() const;
  // An array with an object for each solver, in the same order
  std::string json() const;

 private:
  struct Solver {
    std::string prefix, kspType, pcType;
    PetscInt64 solves = 0, iterations = 0, products = 0, sweeps = 0;
    double seconds = 0, longestSeconds = -1;
    bool hasFused = false, isSuspect = false;
    // Where the plugin may choose the preconditioner
    PetscInt64 substitutions = 0;
    std::string whyKept, pin;
    // Of its longest solve
    Account account;
    std::string advice;

    bool isReplaced() const { return hasFused || products + sweeps + substitutions > 0; }
  };
  static std::string describe(const Solver& solver);
  static std::string workOfPlugin(const Solver& solver);
  // Those with a warning, and then the slowest, first
  std::vector<Solver> sorted() const;

  mutable std::mutex mutex_;
  std::map<std::string, Solver> solvers_;  // by prefix and types
};

}  // namespace pipegpu
