// -pipegpu_replace_direct: iterations in the place of an LU or Cholesky factorisation.
#pragma once

#include "petsc/ksp/account.hpp"
#include "petsc/objects.hpp"

namespace pipegpu {

// Before a KSP's set-up: gives its PC a stand-in, or takes that away.
void arrangeDirectStandIn(KSP ksp);
// What the stand-in did in the last solve, if the PC is a factorisation and has one
void addStandInTo(Account& account, PC pc);

}  // namespace pipegpu
