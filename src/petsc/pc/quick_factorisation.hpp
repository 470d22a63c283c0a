#pragma once

#include "petsc/versions.hpp"

namespace pipegpu {

// Until its next symbolic factorisation, a Refactorisation fills this factor of PETSc's, which must
// be in the natural order. PETSc's own routine takes over for good if the factor has fill or long
// rows, or if a pivot needs a shift or fails.
void quickenFactorisation(Mat factor, Mat matrix);

}  // namespace pipegpu
