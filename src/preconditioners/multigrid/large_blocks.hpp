// Blocks of more rows than a node may have, as discontinuous elements make them.
#pragma once

#include "preconditioners/multigrid/interpolation.hpp"

namespace pipegpu {

// In a modal basis the constant is 1 in one row of each block, and 0 in the others. Returns that
// vector if the matrix, which has blocks of one entry, nearly annihilates it. Collective.
std::optional<NearNullSpace> findModalConstant(const RankRows& matrix, int blockRows);

}  // namespace pipegpu
