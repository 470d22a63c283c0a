#pragma once

#include <vector>

#include "petsc/mat/entries.hpp"

namespace pipegpu {

// The exchange of a distributed product. A rank's boundary is those of its entries of x that other
// ranks need, packed; its ghosts are the entries that it needs.
class Halo {
 public:
  // Collective.
  Halo(Mat matrix, const RankBlocks& blocks);
  bool fits(const RankBlocks& blocks) const;

  // The matrix of ones that picks the boundary out of x.
  Pattern selection() const { return selection_.view(); }
  int boundaryCount() const { return selection().rows; }
  int ghostCount() const { return static_cast<int>(ghosts_.size()); }

  // Forward, boundaries become ghosts. In reverse, ghosts are summed into boundaries.
  void begin(bool reverse, const Real* sent, Real* received) const;
  void end(bool reverse, const Real* sent, Real* received) const;

 private:
  std::vector<PetscInt> ghosts_;
  OwnedPattern selection_;
  OwnedSf forest_;
};

}  // namespace pipegpu
