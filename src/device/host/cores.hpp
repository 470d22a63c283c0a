#pragma once

namespace pipegpu {

// The physical cores that this process may keep busy when `nodeRanks` ranks run on its node.
int coreShare(int nodeRanks);

// Moves the calling thread to another of its CPUs, if it is on this one. It is not bound there.
void leaveCpu(int cpu);

}  // namespace pipegpu
