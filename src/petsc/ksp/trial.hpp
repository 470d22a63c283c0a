// A solve with pipeamg-gpu in the place of the program's preconditioner: when it is given up, and
// when its answer is as accurate as the program's would be.
#pragma once

#include "petsc/vectors.hpp"
#include "policy/forecast.hpp"
#include "solvers/problem.hpp"

namespace pipegpu {

// A norm that multigrid preconditions follows the error, as it does under any strong
// preconditioner. A weak one's follows D^-1 (b - Ax), for the diagonal D. An answer must meet the
// tolerance in both.
class Trial {
 public:
  explicit Trial(KSP ksp) : ksp_(ksp) {}

  // While the KSP has the program's PC, and x holds the guess. Collective.
  void begin(int budget);
  void release() { diagonal_ = {}, product_ = {}, stamp_ = {}; }

  PC programsPc() const { return programsPc_; }
  // Amends what the KSP's own test has said of an iteration.
  void review(int iteration, Real norm, KSPConvergedReason& reason);
  // Once a solve has ended: whether it is to go on, towards a lower threshold. Collective.
  bool wantsMore(Norm tested);
  bool hasSucceeded() const { return hasSucceeded_; }

 private:
  struct Norms {
    double residual = 0, rhs = 0, terms = 0;  // the last is that of Dx
  };
  // Of b - Ax, in each of the weightings
  std::array<Norms, 3> measure();

  KSP ksp_;
  PC programsPc_ = nullptr;
  OwnedVec diagonal_, product_;
  std::pair<PetscObjectId, PetscObjectState> stamp_;  // of the diagonal's matrix
  // The share of the KSP's threshold at which the last solve met the other one
  Real tightening_ = 1;

  // Of the solve under way
  std::optional<std::array<Norms, 3>> ofGuess_;
  Forecast forecast_;
  Real threshold_ = 0;
  int budget_ = 0, resumptions_ = 0;
  bool hasSucceeded_ = false;
};

}  // namespace pipegpu
