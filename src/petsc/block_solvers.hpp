#pragma once

#include "petsc/objects.hpp"

namespace pipegpu {

inline bool hasBlocks(PC pc) { return hasType(pc, PCBJACOBI) || hasType(pc, PCASM); }

// The solvers of this rank's blocks, for a bjacobi or asm that is set up, and otherwise none
class BlockSolvers {
 public:
  explicit BlockSolvers(PC pc) {
    if (!hasBlocks(pc) || !pc->setupcalled) return;
    const auto find = hasType(pc, PCASM) ? PCASMGetSubKSP : PCBJacobiGetSubKSP;
    check(find(pc, &count_, nullptr, &first_));
  }
  const KSP* begin() const { return first_; }
  const KSP* end() const { return first_ + count_; }
  PetscInt count() const { return count_; }

 private:
  KSP* first_ = nullptr;
  PetscInt count_ = 0;
};

}  // namespace pipegpu
