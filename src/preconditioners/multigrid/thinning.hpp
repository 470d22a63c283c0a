// Most entries of a coarse matrix are the small fill of a smoothed interpolation. Its smoother and
// its residuals can do without them, so long as the next level is made from all.
#pragma once

#include "preconditioners/multigrid/rank_rows.hpp"

namespace pipegpu {

// For each column of a scalar matrix, the size up to which its entries are small. Those of a row
// then add up to a fixed share of its diagonal at most. Collective.
HostArray<Real> findSmallSizes(Device& host, const RankRows& matrix);

// Each entry that is small for both its row and its column moves to the diagonal. That keeps the
// symmetry, and the product with a constant.
BlockMatrix withoutSmallEntries(Device& host, const BlockView& matrix, const Real* smallSizes);

}  // namespace pipegpu
