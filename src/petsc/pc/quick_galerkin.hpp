#pragma once

#include "petsc/mat/mat_rows.hpp"

namespace pipegpu {

// If PETSc has made `coarse` as P'AP of these two, the plugin's product takes over when it is next
// asked for new values. PETSc's own still serves if the patterns or the blocks do not match.
// The readers are of A and P. Not collective.
void quickenGalerkin(Mat coarse, Mat fine, Mat interpolation, std::shared_ptr<MatRows> fineRows,
                     std::shared_ptr<MatRows> interpolationRows);
// The same for each level of the KSP's multigrid, if it has one, with readers of their own
void quickenGalerkinProducts(KSP ksp);

}  // namespace pipegpu
