// A Mat's copies on devices. They live on the Mat, so its solvers and its products share them.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "matrix/operator.hpp"
#include "petsc/halo.hpp"

namespace pipegpu {

// The product with a Mat, or with its transpose, on one device. For a rank's blocks A and B, and
// the selection P of its boundary:
//   y = A x  + B  exchange(P x)     or, transposed,
//   y = A' x + P' exchange(B' x)
class Mirror final : public Operator {
 public:
  // The Mat's mirror of this kind, which may not be current. Not collective.
  static std::shared_ptr<Mirror> of(Mat matrix, const std::shared_ptr<Device>& device,
                                    LayoutChoice layout, bool transposed);
  // Frees all the mirrors that nobody else holds.
  static void forget(Mat matrix);

  Mirror(std::shared_ptr<Device> device, LayoutChoice layout, bool transposed, bool isDistributed);

  // Whether this rank's part is. Not collective.
  bool isCurrent(Mat matrix) const;
  // Collective. Where the pattern is the same, it renews only the values.
  void update(Mat matrix, int maxThreads = INT_MAX);
  // The same for an AIJ matrix whose ghosts cannot have changed. Not collective.
  void updateLocally(Mat matrix);

  PendingProduct begin(Vector x, Vector y) override;
  bool isOneLaunch() const override { return !isDistributed_; }
  // Valid after an update.
  const DeviceMatrix* ownBlock() const override { return &*diagonal_; }

 private:
  // Of the diagonal and the off-diagonal block
  using Sizes = std::array<Offset, 2>;
  using Fingerprints = std::array<std::uint64_t, 2>;

  bool hasEntriesOf(Mat matrix) const { return stamp_ == EntriesStamp::of(matrix); }
  void load(Mat matrix, const RankBlocks& blocks, int maxThreads);
  // Returns the fingerprint of the block's pattern.
  std::uint64_t copyValues(const HeldBlock& block, DeviceMatrix& copy, int maxThreads) const;
  void convert(const StoredBlocks& stored, LayoutChoice layout, std::optional<DeviceMatrix>& copy);
  void connect(const std::shared_ptr<const Halo>& halo);

  const std::shared_ptr<Device> device_;
  const std::shared_ptr<Device> host_;  // whose threads convert and refresh
  const LayoutChoice layout_;
  const bool transposed_;
  const bool isDistributed_;

  EntriesStamp stamp_;
  Sizes sizes_{};
  Fingerprints fingerprints_{};
  std::optional<DeviceMatrix> diagonal_, offDiagonal_;
  std::shared_ptr<const Halo> halo_;
  std::optional<DeviceMatrix> selection_;
  Buffer sentOnDevice_, receivedOnDevice_;
  std::vector<Real> sent_, received_;
};

}  // namespace pipegpu
