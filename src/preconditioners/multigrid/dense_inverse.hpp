#pragma once

#include "preconditioners/multigrid/block_matrix.hpp"

namespace pipegpu {

// A step of Gauss and Jordan's inversion, in place
void eliminate(Real* entries, Offset size, Offset pivot);

// With unset values, row after row
BlockMatrix denseMatrix(Device& host, int rows);

// The inverse of a small square matrix. `magnitudes` are its diagonal's entries as they would be
// without cancellation. A pivot that is mere rounding beside its magnitude is replaced by that, so
// a semidefinite matrix gives a definite inverse that solves every consistent system. `shift` times
// the magnitudes is added to the diagonal first.
BlockMatrix invertDensely(Device& host, const BlockView& matrix, const Real* magnitudes,
                          Real shift = 0);

}  // namespace pipegpu
