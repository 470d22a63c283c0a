#pragma once

#include <memory>

#include "petsc/versions.hpp"

namespace pipegpu {

// From the first numeric factorisation at which the flag is set until the next symbolic one, a
// Refactorisation fills this factor of PETSc's, which has been filled before. PETSc's own routine
// takes over for good if the factor has fill, long rows or an ordering, or if a pivot needs a shift
// or fails.
void quickenFactorisation(Mat factor, const std::shared_ptr<bool>& isWorthPlanning);

}  // namespace pipegpu
