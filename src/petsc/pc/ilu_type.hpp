// PCPIPEILUGPU: PETSc's incomplete LU of each rank's diagonal block, in a multi-colour order.
#pragma once

#include "petsc/pc/factor_sources.hpp"

namespace pipegpu {

void registerIluType();

// For a PC of this type that is set up
FactorSource factorOfIluType(PC pc);
void applyIluTypeOnHost(PC pc, bool transposed, Vec in, Vec out);

}  // namespace pipegpu
