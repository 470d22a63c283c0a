// Tells the planner of the threads which places of the vector each task of a sweep uses.
#pragma once

#include "device/task_chains.hpp"
#include "preconditioners/sweep_layout.hpp"

namespace pipegpu {

// A task for each of the layout's launches, in their order
void planSweep(TaskChains::Planner& planner, const SweepLayout& layout);
// The same for its transpose, from the last to the first
void planTransposedSweep(TaskChains::Planner& planner, const SweepLayout& layout);

}  // namespace pipegpu
