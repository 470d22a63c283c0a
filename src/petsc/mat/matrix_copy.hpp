// A Mat's copies on devices. They live on the Mat, so its solvers and its products share them.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "matrix/operator.hpp"
#include "matrix/ordering.hpp"
#include "matrix/stored_zeros.hpp"
#include "petsc/mat/halo.hpp"
#include "petsc/mat/mat_watch.hpp"

namespace pipegpu {

// Fails as an allocation would, if a node lacks the memory for copies of a large matrix.
// Collective.
void requireRoomForCopies(Mat matrix, double bytesOfEntry);

// The product with a Mat, or with its transpose, on one device. For a rank's blocks A and B, and
// the selection P of its boundary:
//   y = A x  + B  exchange(P x)     or, transposed,
//   y = A' x + P' exchange(B' x)
class MatrixCopy final : public Operator {
 public:
  // The Mat's copy of this kind, which may not be current. Not collective.
  static std::shared_ptr<MatrixCopy> of(Mat matrix, const std::shared_ptr<Device>& device,
                                        LayoutChoice layout, bool transposed);
  // Frees all the copies that nobody else holds.
  static void forget(Mat matrix);

  // With an ordering, the matrix is square on each rank, and both vectors are in that order.
  // LayoutChoice::lent is for the host, and for neither that nor a transpose.
  MatrixCopy(std::shared_ptr<Device> device, LayoutChoice layout, bool transposed,
             bool isDistributed, std::shared_ptr<const Ordering> ordering = nullptr);
  bool isOfKind(const std::shared_ptr<Device>& device, LayoutChoice layout, bool transposed) const {
    return device_ == device && layout_ == layout && transposed_ == transposed;
  }

  // Whether this rank's part is, at a quick look. Not collective.
  bool isCurrent(Mat matrix) const;
  void audit(Mat matrix, int maxThreads) const { MatWatch::audit(matrix, *host_, maxThreads); }
  // Collective. Where the pattern is the same, it renews only the values.
  void update(Mat matrix, int maxThreads = INT_MAX);
  // The same for a matrix whose ghosts have not changed. Not collective.
  void updateLocally(Mat matrix);
  // Whether that may be called.
  bool canUpdateLocally(Mat matrix) const;
  // A current copy with LayoutChoice::lent needs this whenever the program's code has run.
  void renewLoan(Mat matrix);
  // How often the values have been copied.
  std::int64_t loads() const { return loads_; }

  PendingProduct begin(Vector x, Vector y) override;
  bool isOneLaunch() const override {
    return !isDistributed_ && !(diagonal_ && diagonal_->hasPieces());
  }
  bool onlyLaunches() const override { return !isDistributed_; }
  // Valid after an update.
  const DeviceMatrix* ownBlock() const override { return &*diagonal_; }

 private:
  void load(const RankBlocks& blocks, Change change, int maxThreads);
  Change poll(Mat matrix, int maxThreads);
  void copyValues(const HeldBlock& block, DeviceMatrix& copy, int maxThreads) const;
  void convert(const HeldBlock& block, bool isDiagonal, std::optional<DeviceMatrix>& copy);
  void connect(const std::shared_ptr<const Halo>& halo);

  const std::shared_ptr<Device> device_;
  const std::shared_ptr<Device> host_;  // whose threads convert and refresh
  const LayoutChoice layout_;
  const bool transposed_;
  const bool isDistributed_;
  const std::shared_ptr<const Ordering> ordering_;

  MatWatch watch_;
  StoredZeros zeros_;  // of the diagonal block
  std::int64_t loads_ = 0;
  std::optional<DeviceMatrix> diagonal_, offDiagonal_;
  std::shared_ptr<const Halo> halo_;
  std::optional<DeviceMatrix> selection_;
  Buffer sentOnDevice_, receivedOnDevice_;
  std::vector<Real> sent_, received_;
};

}  // namespace pipegpu
