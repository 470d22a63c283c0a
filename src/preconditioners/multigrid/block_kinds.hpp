// Blocks that are not nodes of one problem: those of discontinuous elements, and of coupled fields.
#pragma once

#include "preconditioners/multigrid/interpolation.hpp"

namespace pipegpu {

// In a modal basis the constant is 1 in one row of each block, and 0 in the others. Returns that
// vector if the matrix, which has blocks of one entry, nearly annihilates it. Collective.
std::optional<NearNullSpace> findModalConstant(const RankRows& matrix, int blockRows);

// The entries of such a matrix whose row and column are of one field. Collective.
RankRows withoutCouplings(Device& host, const RankRows& matrix, const std::vector<int>& fieldOfRow);

}  // namespace pipegpu
