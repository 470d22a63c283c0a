// The solvers and preconditioners that a search tries.
#pragma once

#include "compare/problem.hpp"
#include "compare/run.hpp"

namespace pipegpu::compare {

// Runs that are yet to be measured, the likeliest winners first. A method or a preconditioner that
// the user has named is the only one. A `fallback` has GMRES in place of CG.
Runs candidatesFor(const Problem& problem, const Settings& settings, bool fallback);
// The user's direct solver, or else the likely ones unless a method or a preconditioner is named
Runs directCandidatesFor(const Problem& problem, const Settings& settings);

// With PETSc's own types in the place of any of pipegpu's that the user has named
Run stockRunFor(Run run, const Settings& settings);

}  // namespace pipegpu::compare
