// PCPIPEAMGGPU: smoothed aggregation, set up on the host's threads and applied in the kernels.
#pragma once

#include "petsc/versions.hpp"
#include "preconditioners/multigrid/pass_program.hpp"
#include "solvers/cost_model.hpp"

namespace pipegpu {

void registerAmgType();

// The rest is for a PC of this type that is set up and has not failed.

// Collective.
ApplicationCost surveyAmgType(PC pc, bool transposed);
// Null if the cycle would have to be copied from a matrix that has changed since. Not collective.
PassProgram* cycleOfAmgType(PC pc, Device& device, bool transposed);

}  // namespace pipegpu
