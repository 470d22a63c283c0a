#include "preconditioners/null_space_removal.hpp"

#include <utility>

#include "device/grid.hpp"

namespace pipegpu {

void NullSpaceRemoval::prepare(Device& device, int rows, double globalRows, int vectorCount,
                               Sum sum) {
  if (device_.get() != &device || grid_.rows != rows) ones_ = {};
  device_ = device.shared_from_this();
  grid_ = planGrid(device.traits(), rows, rows);
  sum_ = std::move(sum);
  globalRows_ = globalRows;
  vectors_.resize(vectorCount);
  for (Buffer& vector : vectors_) vector.reserve(device, rows);
  product_.reserve(device, rows);
  parts_.resize(static_cast<std::size_t>(grid_.groups) * MAX_SUMS);
  bank_.reserve(device, parts_.size());
  dots_.resize(std::max(vectorCount, 1));
  if (globalRows == 0 || ones_.bytes() > 0) return;
  Buffer ones;
  ones.reserve(device, rows);
  device.write(ones.vector(), std::vector<Real>(rows, 1).data(), rows);
  device.throwIfFailed();
  ones_ = std::move(ones);
}

PendingProduct NullSpaceRemoval::begin(Vector x, Vector y) {
  PendingProduct product = preconditioner_->begin(x, scratch());
  const auto count = static_cast<int>(vectors_.size());
  if (globalRows_ > 0) {
    remove(std::exchange(product, {}), &ones_, 1, static_cast<Real>(1 / globalRows_),
           count > 0 ? scratch() : y);
  }
  if (count > 0) remove(product, vectors_.data(), count, 1, y);
  return {};
}

// target = z - scale * sum_v (z.v) v,  for the z that the product leaves in scratch()
void NullSpaceRemoval::remove(PendingProduct product, const Buffer* vectors, int count, Real scale,
                              Vector target) {
  for (int first = 0; first < count; first += MAX_SUMS, product = {}) {
    const int batch = std::min<int>(MAX_SUMS, count - first);
    Memory others[MAX_SUMS];
    for (int i = 0; i < batch; ++i) others[i] = vectors[first + i].memory();
    finishProductWithDots(*device_, grid_, product, product_.memory(), others, batch, bank_, parts_,
                          &dots_[first]);
  }
  sum_(dots_.data(), count);
  for (int i = 0; i < count; ++i) {
    const Vector to = i + 1 < count ? scratch() : target;
    device_->launch(Kernel::addMultiple, grid_.groups, grid_, product_.memory(), -scale * dots_[i],
                    vectors[i].memory(), Offset{0}, to.memory, to.offset);
  }
}

}  // namespace pipegpu
