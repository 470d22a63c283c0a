#pragma once

#include "petsc/pc/factor_sources.hpp"

namespace pipegpu {

// From their next numeric factorisation until a symbolic one, a Refactorisation fills the factors
// of this PC. PETSc's own routine takes over for good if a factor has fill, long rows or an
// ordering, or if a pivot needs a shift or fails. `found` is scratch. Not collective.
void quickenFactorisation(PC pc, FactorSources& found);

}  // namespace pipegpu
