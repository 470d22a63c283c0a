// What the plugin does around the solves of every KSP type, whether or not it has a twin.
#pragma once

#include "petsc/ksp/switches.hpp"

namespace pipegpu {

// Reads -pipegpu_summary and -pipegpu_dump.
void startObservingSolves();
// Prints any summary.
void stopObservingSolves();

// For the KSPs that get their type from now on: the twins, and the leaves where those do not apply
void setReplacing(Replaced replaced);

}  // namespace pipegpu
