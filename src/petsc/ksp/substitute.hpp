// -pipegpu_replace_pc: a twin's solves with pipeamg-gpu, and the way back to the program's PC.
#pragma once

#include <functional>

#include "petsc/ksp/account.hpp"
#include "petsc/ksp/linear_solve.hpp"
#include "policy/substitution.hpp"

namespace pipegpu {

class Substitute {
 public:
  Substitute(KSP ksp, const Method& method) : ksp_(ksp), method_(method), trial_(ksp) {}

  // Says whether the next set-up of the program's PC is to wait.
  void arrangeSetUp();
  // Calls attempt(trial) while the KSP has pipeamg-gpu, if that is the choice; it returns whether
  // it has run. Unless that has solved the system, calls usually() with all as it was. Collective.
  void solve(const std::function<bool(Trial&)>& attempt, const std::function<void()>& usually);
  // For KSPReset(), after which it still remembers
  void release();

  // These are of the last solve.
  void view(PetscViewer viewer) const;
  void addTo(Account& account) const;

 private:
  const char* whyLeftAlone() const;
  Contest watch();
  bool succeeds(const std::function<bool(Trial&)>& attempt);
  void setUpOwn();
  void goBack(PetscInt historyLength);
  std::string whyKept() const;

  KSP ksp_;
  const Method& method_;
  ContestRecord record_;
  Trial trial_;
  OwnedPc own_;
  OwnedVec guess_;
  // Pmat at the last solve
  PetscObjectId matrix_ = 0;
  PetscObjectState state_ = 0, nonzeroState_ = 0;
  double rowLength_ = 0;

  bool isOn_ = false;
  const char* whyLeftAlone_ = nullptr;
  PcChoice choice_ = {PcChoice::Kind::small};
};

}  // namespace pipegpu
