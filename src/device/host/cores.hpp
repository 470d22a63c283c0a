#pragma once

namespace pipegpu {

// The physical cores that this process may keep busy when `nodeRanks` ranks run on its node.
int coreShare(int nodeRanks);

}  // namespace pipegpu
