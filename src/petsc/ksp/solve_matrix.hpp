#pragma once

#include <memory>

#include "petsc/mat/mirror.hpp"

namespace pipegpu {

// Whether applying the KSP's preconditioner, or testing an iterate, may run code of the user's on
// this rank. Such code may change the matrix in the middle of a solve.
bool mayRunUsersCode(KSP ksp, bool pcIsMirrored = false);

// A KSP's matrix during a solve: its mirror, kept up with whatever the user's code does to it.
class SolveMatrix final : public Operator {
 public:
  SolveMatrix(KSP ksp, std::shared_ptr<Mirror> mirror)
      : ksp_(ksp), matrix_(ksp->pc->mat), mirror_(std::move(mirror)) {}

  Mirror& mirror() const { return *mirror_; }
  // From now on, each product looks for a change first. The mirror must be current.
  void watch();
  bool isWatched() const { return isWatched_; }
  // Takes any new values, as each product of a watched solve does.
  void follow();
  // After a watched solve: whether this rank may have multiplied by anything but the matrix.
  bool hasStrayed(bool hashesEntries);

  // Whether it has taken new values since watch()
  bool hasFollowed() const { return mirror_->loads() != loadsAtFirst_; }

  PendingProduct begin(Vector x, Vector y) override;
  bool isOneLaunch() const override { return mirror_->isOneLaunch(); }
  bool onlyLaunches() const override { return mirror_->onlyLaunches(); }
  const DeviceMatrix* ownBlock() const override { return mirror_->ownBlock(); }

 private:
  KSP ksp_;
  Mat matrix_;
  std::shared_ptr<Mirror> mirror_;
  bool isWatched_ = false;
  bool hasStrayed_ = false;
  std::int64_t loadsAtFirst_ = 0, loadsSeen_ = 0;
};

}  // namespace pipegpu
