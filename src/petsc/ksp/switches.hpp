// How much the program has left to the plugin: for all its solvers, and for each.
#pragma once

#include "petsc/objects.hpp"

namespace pipegpu {

// Each includes those before it: -pipegpu_replace, -pipegpu_replace_pc, -pipegpu_replace_direct.
enum class Replaced { nothing, solvers, preconditioners, factorisations };

// By the options without a prefix
Replaced replacedByOptions();
Replaced replacedByDefault();
void setReplacedByDefault(Replaced replaced);
// Its own options count too. They are read once, since not every program calls KSPSetFromOptions().
Replaced replacedIn(KSP ksp);

}  // namespace pipegpu
