// A sliver ties its few nodes so tightly that their diagonals hide what holds them to the rest. The
// smoother then barely moves them together, and no aggregate is small enough to. So the cycle also
// solves for each such group exactly, beside its coarse correction.
#pragma once

#include "preconditioners/multigrid/couplings.hpp"

namespace pipegpu {

// The damped inverses of the groups' blocks, and empty rows elsewhere; or none, if that would not
// pay. It is semidefinite if the matrix is symmetric.
std::optional<BlockMatrix> invertTightGroups(Device& host, const BlockView& matrix,
                                             const Couplings& couplings);

}  // namespace pipegpu
