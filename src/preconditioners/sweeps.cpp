#include "preconditioners/sweeps.hpp"

#include "device/grid.hpp"
#include "device/share_out.hpp"

namespace pipegpu {

Sweeps::Sweeps(Device& device, Device& host, const Factors& factors, const FactorRule& rule,
               const Levels& levels)
    : device_(device), host_(host.shared_from_this()) {
  const Ordering places = invert(levels.ordering());
  std::optional<SweepLayout> layouts[2];
  const int count = int{rule.hasForward} + int{rule.hasBackward};
  const auto arrangeOne = [&](int index) {
    const Direction direction =
        index == 0 && rule.hasForward ? Direction::forward : Direction::backward;
    layouts[index].emplace(factors, rule, levels, places, direction, device.traits());
  };
  shareOut(host, count, arrangeOne,
           refreshingThreads(host, factors.rows(), static_cast<double>(factors.origins.size())),
           [] {});

  int sharedSlices = 0;
  for (int index = 0; index < count; ++index) {
    SweepLayout& layout = *layouts[index];
    for (const Sweep& launch : layout.launches) {
      const int slices = layout.indices[launch.endLevel] - layout.indices[launch.firstLevel];
      sharedSlices += launch.groups > 1 ? slices : -slices;
    }
    Buffer indices = device.allocate(layout.indices.size() * sizeof(int), Device::Contents::any);
    device.write(indices.memory(), 0, layout.indices.data(), indices.bytes());
    triangles_.push_back(
        {std::move(layout.launches), std::move(layout.values), std::move(indices), {}});
  }
  isSerial_ = sharedSlices <= 0;
}

template <class Value>
bool Sweeps::fill(const Real* entries) {
  constexpr int partSlices = 256;
  std::atomic<bool> fits{true};
  for (Triangle& triangle : triangles_) {
    const std::size_t bytes = triangle.map.count * sizeof(Value);
    if (triangle.values.bytes() != bytes) {
      triangle.values = {};
      triangle.values = device_.allocate(bytes, Device::Contents::any);
    }
    const bool isInPlace = device_.traits().isHost();
    std::vector<Value> staged(isInPlace ? 0 : triangle.map.count);
    Value* values =
        isInPlace ? static_cast<Value*>(triangle.values.memory().handle) : staged.data();
    const auto slices = static_cast<int>(triangle.map.slices.size());
    const auto fillPart = [&](int part) {
      const int first = part * partSlices;
      if (!triangle.map.fill(first, std::min(first + partSlices, slices), entries, values,
                             host_->traits().routines))
        fits = false;
    };
    const int threads =
        refreshingThreads(*host_, slices * CPU_SLICE_ROWS, static_cast<double>(triangle.map.count));
    shareOut(*host_, ceilDivide(slices, partSlices), fillPart, threads, [] {});
    if (!isInPlace) device_.write(triangle.values.memory(), 0, values, bytes);
  }
  return fits;
}

bool Sweeps::setValues(const Real* entries, bool prefersFloats) {
  storesFloats_ = prefersFloats && sizeof(float) < sizeof(Real) && fill<float>(entries);
  return storesFloats_ || fill<Real>(entries);
}

PendingProduct Sweeps::begin(Vector x, Vector y) {
  for (const Triangle& triangle : triangles_) {
    for (Sweep sweep : triangle.launches) {
      sweep.inAt = x.offset;
      sweep.outAt = y.offset;
      sweep.storesFloats = storesFloats_;
      device_.launch(Kernel::sweep, sweep.groups, sweep, triangle.values.memory(),
                     triangle.indices.memory(), x.memory, y.memory);
    }
    x = y;
  }
  return {};
}

int Sweeps::launches() const {
  std::size_t count = 0;
  for (const Triangle& triangle : triangles_) count += triangle.launches.size();
  return static_cast<int>(count);
}

std::size_t Sweeps::bytes() const {
  std::size_t sum = 0;
  for (const Triangle& triangle : triangles_) {
    sum += triangle.indices.bytes() + triangle.values.bytes() +
           triangle.map.origins.size() * sizeof(int) +
           triangle.map.slices.size() * sizeof(SliceValues);
  }
  return sum;
}

}  // namespace pipegpu
