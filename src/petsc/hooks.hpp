// Whether a solver does more than its type says: calls back, prints, guesses or scales.
#pragma once

#include "petsc/versions.hpp"

namespace pipegpu {

// Viewers and the residual history, which an outer solver serves itself
enum class Outputs { count, allowed };

// For the KSP and its PC. It knows no list of hooks: each is an address in one of PETSc's structs,
// so any address but those of a plain solver counts, and so will the hooks of later releases.
bool hasHooks(KSP ksp, Outputs outputs = Outputs::count);

// Whether it has a test or a monitor that is not known to be PETSc's
bool hasUsersCallbacks(KSP ksp);

}  // namespace pipegpu
