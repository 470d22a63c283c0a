// How far new values are from those of a hierarchy, in all that its levels would see of them.
#pragma once

#include "preconditioners/multigrid/galerkin.hpp"

namespace pipegpu {

// They act as scale * (1 ± share) times the old ones.
struct Drift {
  Real scale = 1, share = 0;
};

// The finest matrix has the new values. All else is from the old ones.
struct ProbedLevel {
  const RankRows& matrix;
  const Real* diagonal;
  const Real* magnitudes;  // only of a level that is solved directly
  const Galerkin* next;
};

// What one measurement leaves for the next
struct ProbeMemory {
  int count = 0;  // seeds the random vector
  // Of the coarsest level, if that is solved directly. New levels must reset it.
  std::optional<BlockMatrix> shiftedInverse;
};

// Compares the finest diagonals, and P'AP with each coarse matrix on a random vector. That has the
// same energy in each coarse basis function, so a shift or a weak link shows on the level where it
// matters. Returns nothing if the share exceeds `mostShare`, or a value is not finite. It needs two
// levels or more. Collective.
std::optional<Drift> measureDrift(Device& host, const std::vector<ProbedLevel>& levels,
                                  Real mostShare, ProbeMemory& memory);

}  // namespace pipegpu
