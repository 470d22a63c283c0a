#pragma once

#include "petsc/vectors.hpp"
#include "solvers/problem.hpp"

namespace pipegpu {

// Whether b - Ax, by PETSc's own operator and preconditioner, bears out the norm that the KSP has
// just accepted: within a factor of 2, or as nearly as rounding allows. Collective.
bool trueResidualAgrees(KSP ksp, TestedNorm tested, VecBridge& bridge);

}  // namespace pipegpu
