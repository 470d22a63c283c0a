#pragma once

namespace pipegpu {

// For the GAMGs that are made from now on: on one rank, the plugin's product makes each new coarse
// matrix, with the pattern that PETSc would give it.
void setFirstGalerkinQuick(bool isQuick);

}  // namespace pipegpu
