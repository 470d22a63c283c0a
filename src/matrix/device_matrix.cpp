#include "matrix/device_matrix.hpp"

#include <algorithm>

#include "device/grid.hpp"

namespace pipegpu {
namespace {

// Values go to a device in pieces of this many, so that no second copy of the matrix is held.
constexpr std::size_t stagedValues = std::size_t{1} << 20;

Arrangement arrangeTransposed(const Pattern& pattern, LayoutChoice choice,
                              const DeviceTraits& device) {
  std::vector<int> origins;
  Arrangement result = arrange(transpose(pattern, origins).view(), choice, device);
  for (int& origin : result.origins) origin = origin < 0 ? origin : origins[origin];
  return result;
}

void gatherValues(Device& host, const Real* entries, const int* origins, std::size_t count,
                  Memory values) {
  const Grid grid = planGrid(host.traits(), static_cast<int>(count), static_cast<double>(count));
  host.launch(Kernel::gatherValues, grid.groups, grid, Memory{const_cast<Real*>(entries)},
              Memory{const_cast<int*>(origins)}, values);
}

}  // namespace

DeviceMatrix::DeviceMatrix(Device& device, const Pattern& pattern, LayoutChoice choice,
                           bool transposed)
    : device_(device), entries_(static_cast<double>(pattern.entries())) {
  Arrangement arrangement = transposed ? arrangeTransposed(pattern, choice, device.traits())
                                       : arrange(pattern, choice, device.traits());
  const int rows = transposed ? pattern.columns : pattern.rows;
  grid_ = planGrid(device.traits(), rows, entries_ + rows);
  layout_ = arrangement.layout;
  description_ = std::move(arrangement.description);
  origins_ = std::move(arrangement.origins);
  values_ = device.allocate(origins_.size() * sizeof(Real));
  indices_ = device.allocate(arrangement.indices.size() * sizeof(int));
  device.write(indices_.memory(), 0, arrangement.indices.data(), indices_.bytes());
}

void DeviceMatrix::setValues(const Real* entries, Device& host) {
  if (origins_.empty()) return;
  if (device_.traits().isHost()) {
    return gatherValues(device_, entries, origins_.data(), origins_.size(), values_.memory());
  }
  staging_.reserve(host, std::min(stagedValues, origins_.size()));
  for (std::size_t at = 0; at < origins_.size(); at += stagedValues) {
    const std::size_t count = std::min(stagedValues, origins_.size() - at);
    gatherValues(host, entries, origins_.data() + at, count, staging_.memory());
    host.throwIfFailed();
    device_.write(values_.vector(static_cast<Offset>(at)), staging_.vector().hostPointer(), count);
  }
}

PendingProduct DeviceMatrix::productWith(Vector x) const {
  PendingProduct product = {layout_, values_.memory(), indices_.memory(), x.memory};
  product.layout.sourceAt = x.offset;
  return product;
}

void DeviceMatrix::multiply(Vector x, Vector y) const {
  finishProduct(device_, grid_, productWith(x), y);
}

void finishProduct(Device& device, const Grid& grid, const PendingProduct& product, Vector y) {
  if (product.isAbsent() || grid.rows == 0) return;
  device.launch(Kernel::multiply, grid.groups, grid, product.layout, product.values,
                product.indices, product.source, y.memory, y.offset);
}

}  // namespace pipegpu
