#pragma once

namespace pipegpu {

// Whether, on one rank, the plugin's product makes each new coarse matrix of a GAMG, with the
// pattern that PETSc would give it. A -pipegpu_replace with that GAMG's prefix overrules this.
void setFirstGalerkinQuick(bool isQuick);

}  // namespace pipegpu
