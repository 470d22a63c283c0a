// PCPIPEAMGGPU: smoothed aggregation, set up on the host's threads and applied in the kernels.
#pragma once

#include "petsc/pc/mirror.hpp"

namespace pipegpu {

void registerAmgType();
// Lets a fused solver launch the cycle itself.
std::unique_ptr<Mirror> makeMirrorOfAmgType();

}  // namespace pipegpu
