// The solvers and preconditioners that a search tries.
#pragma once

#include "compare/problem.hpp"
#include "compare/run.hpp"

namespace pipegpu::compare {

// Runs that are yet to be measured, the likeliest winners first. A method or a preconditioner that
// the user has named is the only one. A `fallback` has GMRES in place of CG.
Runs candidatesFor(const Problem& problem, const Settings& settings, bool fallback);

}  // namespace pipegpu::compare
