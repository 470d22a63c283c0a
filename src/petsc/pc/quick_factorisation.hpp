#pragma once

#include "petsc/versions.hpp"

namespace pipegpu {

// Until its next symbolic factorisation, a Refactorisation fills this factor of PETSc's, which has
// been filled before. PETSc's own routine takes over for good if the factor has fill, long rows or
// an ordering, or if a pivot needs a shift or fails.
void quickenFactorisation(Mat factor);

}  // namespace pipegpu
