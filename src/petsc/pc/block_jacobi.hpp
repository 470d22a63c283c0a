// Preconditioners that are read off by applying them. That holds for all their variants, for a Pmat
// that is not Amat, and for one that is being reused.
#pragma once

#include "petsc/mat/mat_watch.hpp"
#include "petsc/pc/mirror.hpp"
#include "preconditioners/block_diagonal.hpp"

namespace pipegpu {

// For jacobi and none. Jacobi's setters change no state, so each solve reads its diagonal.
class DiagonalProbe {
 public:
  // Collective.
  void read(KSP ksp, Vec diagonal);

 private:
  OwnedVec ones_;
};

// For pbjacobi and vpbjacobi, or with blocks of one row, for a diagonal that cannot be fused
class BlockJacobi final : public Mirror {
 public:
  Obstacle survey(KSP ksp, Facts facts, const History& history) override;
  Prepared prepare(KSP ksp, VecBridge& bridge, Device& device, bool mayReorderSolve) override;
  // One application for each of the blocks' columns, unless the PC has not been set up again
  Obstacle load(KSP ksp, VecBridge& bridge, bool anyRankNeedsCheck) override;
  const char* whereItRuns() const override {
    return isDiagonal_ ? "the preconditioner is a launch on the device"
                       : "point-block Jacobi is a launch on the device";
  }

 private:
  BlockDiagonal blocks_;
  BlockDiagonal::Sizes sizes_;
  int largest_ = 0;
  bool isDiagonal_ = false;
  std::pair<PcStamp, bool> probed_{};  // the set-up that they come from, and whether transposed
};

}  // namespace pipegpu
