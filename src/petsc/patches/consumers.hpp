#pragma once

namespace pipegpu {

// Some of PETSc's preconditioners, colourings and coarseners test for "seqaij" or "mpiaij" exactly,
// and refuse a subclass or treat it otherwise. This registers each of them again, unchanged except
// that it sees an aijpipegpu matrix under the parent's name.
void showParentNameToConsumers();

}  // namespace pipegpu
