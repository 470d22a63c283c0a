#include "matrix/device_matrix.hpp"

#include <algorithm>

#include "device/grid.hpp"
#include "device/share_out.hpp"
#include "policy/tuning.hpp"

namespace pipegpu {
namespace {

// Values go to a device in pieces of this many, so that no second copy of the matrix is held.
constexpr Offset stagedValues = 1 << 20;

}  // namespace

DeviceMatrix::DeviceMatrix(Device& device, Device& host, const Pattern& pattern,
                           LayoutChoice choice, bool transposed)
    : device_(device),
      host_(host.shared_from_this()),
      entries_(static_cast<double>(pattern.entries())) {
  Arrangement arrangement =
      transposed ? arrange(transpose(pattern, order_).view(), choice, device.traits(), *host_)
                 : arrange(pattern, choice, device.traits(), *host_);
  const int rows = transposed ? pattern.columns : pattern.rows;
  if (device.traits().isHost()) costsBeforeTile_ = std::move(arrangement.costsBeforeTile);
  grid_ = shares_.balance(planGrid(device.traits(), rows, entries_ + rows), costsBeforeTile_, 0);
  layout_ = arrangement.layout;
  pieces_ = arrangement.pieces;
  valueCount_ = arrangement.valueCount;
  bandwidth_ = arrangement.bandwidth;
  slices_ = arrangement.slices;
  description_ = std::move(arrangement.description);
  parts_ = std::move(arrangement.values);
  values_ = device.allocate(arrangement.valueCount * sizeof(Real), Device::Contents::any);
  indices_ = device.allocate(arrangement.indices.size() * sizeof(int), Device::Contents::any);
  device.write(indices_.memory(), 0, arrangement.indices.data(), indices_.bytes());
  if (device.traits().isHost() || placesOnDevice()) return;
  Offset staged = std::min(stagedValues, arrangement.valueCount);
  for (const ValuePart& part : parts_) staged = std::max(staged, part.size);
  staging_.reserve(*host_, staged);
}

void DeviceMatrix::setOrigins(std::vector<int> origins) {
  order_ = order_.empty() ? std::move(origins) : followOrigins(std::move(order_), origins);
}

// That spares the host a pass over the values, and the bus their padding, for one more launch.
bool DeviceMatrix::placesOnDevice() const {
  return device_.traits().hasOwnMemory && entries_ > device_.traits().oneGroupWork;
}

void DeviceMatrix::listOrigins() {
  if (origins_.bytes() > 0) return;
  std::vector<int> origins(valueCount_, -1);
  shareOut(*host_, static_cast<int>(parts_.size()),
           [&](int part) { parts_[part].listOrigins(&origins[parts_[part].at]); });
  for (int& origin : origins) {
    if (origin >= 0 && !order_.empty()) origin = order_[origin];
    givenCount_ = std::max<Offset>(givenCount_, origin + 1);
  }
  Buffer listed = device_.allocate(origins.size() * sizeof(int), Device::Contents::any);
  device_.write(listed.memory(), 0, origins.data(), origins.size() * sizeof(int));
  device_.throwIfFailed();
  origins_ = std::move(listed);
}

void DeviceMatrix::setValues(Memory entries) {
  if (valueCount_ == 0) return;
  listOrigins();
  const auto count = static_cast<int>(valueCount_);
  const Grid grid = planGrid(device_.traits(), count, count);
  device_.launch(Kernel::placeValues, grid.groups, grid, origins_.memory(), entries,
                 values_.memory());
}

void DeviceMatrix::setValues(const Real* entries, int maxThreads) {
  if (placesOnDevice()) {
    listOrigins();
    staging_.reserve(device_, givenCount_);
    device_.write(staging_.vector(), entries, givenCount_);
    return setValues(staging_.memory());
  }
  const int threads = std::min(maxThreads, refreshingThreads(*host_, grid_.rows, entries_));
  const int* order = order_.empty() ? nullptr : order_.data();
  const bool bypassesCache = device_.traits().isHost() && static_cast<double>(values_.bytes()) >
                                                              tuning.mostBytesToRefreshInCache;
  const auto fillParts = [&](int begin, int end, Real* target) {
    const auto fillPart = [&](int index) {
      const ValuePart& part = parts_[begin + index];
      Real* values = target + (part.at - parts_[begin].at);
      host_->traits().routines.fillValues(part.fill(values, entries, order, bypassesCache));
    };
    shareOut(*host_, end - begin, fillPart, threads);
  };

  const int parts = static_cast<int>(parts_.size());
  if (device_.traits().isHost()) {
    fillParts(0, parts, values_.vector().hostPointer());
    return shareRepeatedSlices(threads);
  }
  Real* staging = staging_.vector().hostPointer();
  for (int begin = 0, end = 0; begin < parts; begin = end) {
    std::size_t count = 0;
    while (end < parts && (count + parts_[end].size) * sizeof(Real) <= staging_.bytes()) {
      count += parts_[end++].size;
    }
    fillParts(begin, end, staging);
    device_.write(values_.vector(parts_[begin].at), staging, count);
  }
}

void DeviceMatrix::lend(const Pattern& pattern, const Real* entries) {
  const LentRows rows = {pattern.rowStarts, pattern.columnIndices, entries, pattern.entries()};
  device_.write(indices_.memory(), 0, &rows, sizeof rows);
}

void DeviceMatrix::shareRepeatedSlices(int threads) {
  const int size = layout_.blockSize;
  repeats_.share(
      *host_,
      {values_.memory().handle, sizeof(Real), static_cast<int*>(indices_.memory().handle),
       layout_.slicesAt, slices_, CPU_SLICE_ROWS * size, size},
      threads);
}

void DeviceMatrix::describe(std::string& text) const {
  text = description_;
  if (repeats_.count() == 0) return;
  text.append("; ")
      .append(std::to_string(repeats_.count()))
      .append(" slices repeat another's values");
}

PendingProduct DeviceMatrix::productWith(Vector x) const {
  PendingProduct product = {layout_, values_.memory(), indices_.memory(), x.memory};
  product.layout.sourceAt = x.offset;
  if (hasPieces()) {
    device_.launch(Kernel::sumPieces, pieces_.groups, pieces_, product.layout, product.values,
                   product.indices, product.source);
  }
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

void finishProductAndAdd(Device& device, const Grid& grid, const PendingProduct& product, Memory y,
                         Memory base, Memory z) {
  device.launch(Kernel::multiplyAndAdd, grid.groups, grid, product.layout, product.values,
                product.indices, product.source, y, base, z);
}

void finishProductWithDots(Device& device, const Grid& grid, const PendingProduct& product,
                           Memory y, const Memory (&others)[MAX_SUMS], int count,
                           const Buffer& bank, std::vector<Real>& parts, Real* dots) {
  device.launch(Kernel::multiplyWithDots, grid.groups, grid, product.layout, product.values,
                product.indices, product.source, y, count, others[0], others[1], others[2],
                others[3], others[4], others[5], others[6], others[7], bank.memory());
  device.read(bank.vector(), parts.data(), parts.size());
  for (int i = 0; i < count; ++i)
    dots[i] = totalOfParts(device.traits(), parts.data(), grid.groups, i);
}

}  // namespace pipegpu
