// Undoes a scaling of a symmetric matrix's rows, which Galerkin's coarse levels do not survive.
#pragma once

#include "preconditioners/multigrid/rank_rows.hpp"

namespace pipegpu {

// WA, for the diagonal W with w_i a_ij = w_j a_ji
struct WeightedRows {
  // None if the matrix has blocks, is nearly symmetric as it is, or has no such W. Collective.
  static std::optional<WeightedRows> of(Device& host, const RankRows& matrix);

  RankRows rows;
  std::vector<Real> weights;
};

}  // namespace pipegpu
