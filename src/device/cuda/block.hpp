// The thread block that every kernel is compiled for and launched with.
#pragma once

#include "device/grid.hpp"

namespace pipegpu::cuda {

constexpr int TEAM_SIZE = 32;  // a warp
constexpr int GROUP_SIZE = TILE_ROWS;
constexpr int SHARED_SUMS = sharedSumCount(GROUP_SIZE / TEAM_SIZE);
// Blocks that must fit a multiprocessor together. They fill 36 of an A100's or H100's 64 warps,
// and limit a thread to 56 registers.
constexpr int RESIDENT_GROUPS = 6;

static_assert(GROUP_SIZE % TEAM_SIZE == 0, "shuffles name every lane of a warp");

}  // namespace pipegpu::cuda
