// PCPIPEAMGGPU: smoothed aggregation, set up on the host's threads and applied in the kernels.
#pragma once

#include "petsc/pc/mirror.hpp"

namespace pipegpu {

void registerAmgType();
// Gives a pipeamg-gpu what another PC knows of the problem: its DM, and GAMG's rigid-body modes.
void learnNearNullSpace(PC own, PC other);
// Lets a fused solver launch the cycle itself.
std::unique_ptr<Mirror> makeMirrorOfAmgType();

}  // namespace pipegpu
