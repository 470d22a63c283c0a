#pragma once

#include <memory>

#include "petsc/mat/matrix_copy.hpp"

namespace pipegpu {

// Whether applying the KSP's preconditioner, or testing an iterate, may run code of the user's on
// this rank. Such code may change the matrix in the middle of a solve.
bool mayRunUsersCode(KSP ksp, bool pcIsCycle = false);

// A KSP's matrix during a solve: its copy, kept up with whatever the user's code does to it.
class SolveMatrix final : public Operator {
 public:
  SolveMatrix(KSP ksp, std::shared_ptr<MatrixCopy> copy)
      : ksp_(ksp), matrix_(ksp->pc->mat), copy_(std::move(copy)) {}

  MatrixCopy& copy() const { return *copy_; }
  // From now on, each product looks for a change first. The copy must be current.
  void watch();
  bool isWatched() const { return isWatched_; }
  // Takes any new values, as each product of a watched solve does.
  void follow();
  // After a watched solve: whether this rank may have multiplied by anything but the matrix.
  bool hasStrayed(bool hashesEntries);

  // Whether it has taken new values since watch()
  bool hasFollowed() const { return copy_->loads() != loadsAtFirst_; }

  PendingProduct begin(Vector x, Vector y) override;
  bool isOneLaunch() const override { return copy_->isOneLaunch(); }
  bool onlyLaunches() const override { return copy_->onlyLaunches(); }
  const DeviceMatrix* ownBlock() const override { return copy_->ownBlock(); }

 private:
  KSP ksp_;
  Mat matrix_;
  std::shared_ptr<MatrixCopy> copy_;
  bool isWatched_ = false;
  bool hasStrayed_ = false;
  std::int64_t loadsAtFirst_ = 0, loadsSeen_ = 0;
};

}  // namespace pipegpu
