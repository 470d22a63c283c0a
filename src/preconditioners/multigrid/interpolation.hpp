// From aggregates to the interpolation of smoothed aggregation.
#pragma once

#include "preconditioners/multigrid/aggregates.hpp"

namespace pipegpu {

// The vectors that the matrix nearly annihilates
struct NearNullSpace {
  int count = 0;
  bool isGiven = false;      // if not, vector c is 1 in row c of each node
  std::vector<Real> values;  // row after row
  // Of each so many rows, only this one is aggregated, and the others follow it.
  int blockRows = 1, leader = 0;
};

// T with B = T R, for the near-null space B: a block in the column of each node's aggregate
struct Tentative {
  // An aggregate belongs to its rank in `coarse`. That is this one, where they come first, or none
  // of this one's do. Fixed rows stay zero.
  Tentative(Device& host, const BlockView& matrix, const Couplings& couplings,
            const Aggregates& aggregates, const NearNullSpace& space, const Partition& coarse,
            Offset firstAggregate);

  // For a space that is given: R, on the ranks that own its rows. `columns` must have all of T's.
  // Collective.
  NearNullSpace coarseSpace(const Columns& columns, const Neighbours& neighbours) const;

  RankRows matrix;
  Offset first;
  std::vector<Real> factors;  // a square block of R for each aggregate; else R is the identity
};

// P = (I - weight DA) T, for the scales D. `tentative` has the rows of A's ghosts too. A scalar
// problem moves its weak entries to the diagonal first, which keeps the coarse matrix sparse.
RankRows smoothInterpolation(Device& host, const BlockView& matrix, const Couplings& couplings,
                             int leastStrength, Real weight, const RankRows& tentative);

}  // namespace pipegpu
