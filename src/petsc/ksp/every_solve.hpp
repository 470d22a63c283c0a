// What the plugin does around the solves of every KSP type, whether or not it has a twin.
#pragma once

#include "petsc/ksp/switches.hpp"

namespace pipegpu {

// From now on every KSP looks at the switches as it gets a type, reads its options, or is set up.
void startWatchingSolvers();
// Prints any summary.
void stopWatchingSolvers();

// For the KSPs that get their type from now on: the twins, and the leaves where those do not apply
void setReplacing(Replaced replaced);
// For one that has its type already
void replaceIn(KSP ksp);

}  // namespace pipegpu
