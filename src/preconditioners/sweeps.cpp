#include "preconditioners/sweeps.hpp"

#include <utility>

#include "device/grid.hpp"
#include "device/share_out.hpp"
#include "preconditioners/sweep_tasks.hpp"

namespace pipegpu {

namespace {

// Whether the host should keep only the backward sweep. Two triangles on diagonals are faster, and
// with short rows they are not much larger than PETSc's one.
bool prefersFolding(const Factors& factors, const SweepLayout& backward) {
  constexpr double mostBytesOverCsr = 1.45;
  const auto rows = static_cast<double>(factors.rows());
  const double upperEntries = (static_cast<double>(factors.origins.size()) + rows) / 2;
  const double csrBytes =
      upperEntries * (sizeof(Real) + sizeof(Index)) + rows * (sizeof(Real) + 4 * sizeof(Index));
  const double pivotBytes = rows * (sizeof(Real) + sizeof(int));
  const auto bytes =
      static_cast<double>(backward.values.count * sizeof(Real) +
                          backward.indices.size() * sizeof(int) + backward.values.hostBytes());
  return 2 * bytes - pivotBytes > mostBytesOverCsr * csrBytes;
}

}  // namespace

Sweeps::Sweeps(Device& device, Device& host, const Factors& factors, const FactorRule& rule,
               const Levels& levels)
    : device_(device), host_(host.shared_from_this()) {
  const Ordering places = invert(levels.ordering());
  std::optional<SweepLayout> layouts[2];
  const auto arrangeOne = [&](int index) {
    if (layouts[index] || !(index == 0 ? rule.hasForward : rule.hasBackward)) return;
    layouts[index].emplace(factors, rule, levels, places,
                           index == 0 ? Direction::forward : Direction::backward, device.traits());
  };
  if (rule.kind == FactorRule::Kind::cholesky && device.traits().isHost()) {
    arrangeOne(1);
    const bool mayFold = levels.threads > 1 || layouts[1]->launches.size() == 1;
    isFolded_ = mayFold && prefersFolding(factors, *layouts[1]);
  }
  if (isFolded_) {
    layouts[1]->values.rule.kind = FactorRule::Kind::foldedCholesky;
  } else {
    shareOut(host, 2, arrangeOne,
             refreshingThreads(host, factors.rows(), static_cast<double>(factors.origins.size())));
  }
  if (isFolded_) copiedStrips_ = levels.strips;
  if (levels.threads > 1) planTasks(levels, layouts);

  int sharedSlices = 0;
  for (std::optional<SweepLayout>& arranged : layouts) {
    if (!arranged) continue;
    SweepLayout& layout = *arranged;
    for (const Sweep& launch : layout.launches) {
      const int slices = layout.indices[launch.endLevel] - layout.indices[launch.firstLevel];
      sharedSlices += launch.groups > 1 ? slices : -slices;
    }
    Buffer indices = device.allocate(layout.indices.size() * sizeof(int), Device::Contents::any);
    device.write(indices.memory(), 0, layout.indices.data(), indices.bytes());
    std::optional<SweepChain> chain;
    if (SweepChain::canRun(device.traits(), layout) && SweepChain::suits(levels)) {
      chain.emplace(device, layout, factors.rows());
      layout.launches.resize(1);
    }
    triangles_.push_back({std::move(layout.launches),
                          std::move(layout.values),
                          std::move(indices),
                          {},
                          std::move(chain)});
  }
  isSerial_ = sharedSlices <= 0 && levels.threads == 1;
}

void Sweeps::planTasks(const Levels& levels, const std::optional<SweepLayout> (&layouts)[2]) {
  int rows = 0;
  for (const Strip& strip : levels.strips) rows = std::max(rows, strip.endPlace);
  TaskChains::Planner planner(levels.threads, rows);
  for (const Strip& strip : copiedStrips_) {
    planner.beginTask(strip.thread);
    for (int place = strip.firstPlace; place < strip.endPlace; ++place) planner.write(place);
    planner.endTask();
  }
  if (isFolded_) planTransposedSweep(planner, *layouts[1]);
  for (const std::optional<SweepLayout>& layout : layouts) {
    planner.barrier();
    if (layout) planSweep(planner, *layout);
  }
  stripTasks_ = std::move(planner).finish();
}

// Tasks are numbered as planTasks() adds them.
void Sweeps::runTask(int task, const Real* x, Real* y) const {
  const auto isAmong = [&](const auto& list) {
    if (task < static_cast<int>(list.size())) return true;
    task -= static_cast<int>(list.size());
    return false;
  };
  const auto call = [&](auto routine, const Triangle& triangle, Sweep sweep, auto... vectors) {
    sweep.storesFloats = storesFloats_;
    routine(sweep, triangle.values.vector().hostPointer(),
            static_cast<const int*>(triangle.indices.memory().handle), vectors...);
  };
  const HostRoutines& routines = host_->traits().routines;
  const Triangle &first = triangles_.front(), &last = triangles_.back();
  if (isAmong(copiedStrips_)) {
    const Strip& strip = copiedStrips_[task];
    if (x != y) std::copy(x + strip.firstPlace, x + strip.endPlace, y + strip.firstPlace);
  } else if (!isAmong(first.launches)) {
    call(routines.sweep, last, last.launches[task], y, y);
  } else if (isFolded_) {
    call(routines.sweepTransposed, first, first.launches.rbegin()[task], y);
  } else {
    call(routines.sweep, first, first.launches[task], x, y);
  }
}

template <class Value>
bool Sweeps::fill(const Real* entries) {
  // Values go to a device in pieces, so that no second copy is held.
  constexpr int partSlices = 256, stagedSlices = 16 * partSlices;
  const bool isInPlace = device_.traits().isHost();
  std::atomic<bool> fits{true};
  for (Triangle& triangle : triangles_) {
    const SweepValues& map = triangle.map;
    if (triangle.values.bytes() != map.count * sizeof(Value)) {
      triangle.values = {};
      triangle.values = device_.allocate(map.count * sizeof(Value), Device::Contents::any);
    }
    const auto slices = static_cast<int>(map.slices.size());
    const int threads =
        refreshingThreads(*host_, slices * CPU_SLICE_ROWS, static_cast<double>(map.count));
    for (int first = 0, end = 0; first < slices; first = end) {
      end = isInPlace ? slices : std::min(first + stagedSlices, slices);
      const Offset at = map.startOf(first), count = map.startOf(end) - at;
      if (!isInPlace) staging_.reserve(*host_, count);
      auto* values = static_cast<Value*>((isInPlace ? triangle.values : staging_).memory().handle);
      const auto fillPart = [&](int part) {
        const int begin = first + part * partSlices;
        Value* target = values + (map.startOf(begin) - at);
        if (!map.fill(begin, std::min(begin + partSlices, end), entries, target,
                      host_->traits().routines))
          fits = false;
      };
      shareOut(*host_, ceilDivide(end - first, partSlices), fillPart, threads);
      if (!isInPlace)
        device_.write(triangle.values.memory(), at * sizeof(Value), values, count * sizeof(Value));
    }
  }
  return fits;
}

bool Sweeps::setValues(const Real* entries, bool prefersFloats) {
  storesFloats_ =
      prefersFloats && !isFolded_ && sizeof(float) < sizeof(Real) && fill<float>(entries);
  return storesFloats_ || fill<Real>(entries);
}

PendingProduct Sweeps::begin(Vector x, Vector y) {
  const auto run = [&](int task) { runTask(task, x.hostPointer(), y.hostPointer()); };
  if (stripTasks_.threads() > 0)
    return stripTasks_.run(device_, y.hostPointer(), run), PendingProduct{};
  if (isFolded_) run(0), run(1), x = y;  // the copy of the one strip, and its scatter
  const Device::Batch batch(device_);
  for (const Triangle& triangle : triangles_) {
    for (Sweep sweep : triangle.launches) {
      sweep.inAt = x.offset;
      sweep.outAt = y.offset;
      sweep.storesFloats = storesFloats_;
      const Memory values = triangle.values.memory(), indices = triangle.indices.memory();
      if (triangle.chain) {
        triangle.chain->run(sweep, values, indices, x.memory, y.memory);
      } else {
        device_.launch(Kernel::sweep, sweep.groups, sweep, values, indices, x.memory, y.memory);
      }
    }
    x = y;
  }
  return {};
}

int Sweeps::launches() const {
  if (stripTasks_.threads() > 0) return 1;
  std::size_t count = isFolded_ ? 1 : 0;
  for (const Triangle& triangle : triangles_)
    count += triangle.chain ? SweepChain::launches : triangle.launches.size();
  return static_cast<int>(count);
}

std::size_t Sweeps::bytes() const {
  std::size_t sum = stripTasks_.bytes();
  for (const Triangle& triangle : triangles_) {
    sum += triangle.indices.bytes() + triangle.values.bytes() + triangle.map.hostBytes() +
           triangle.launches.size() * sizeof(Sweep) +
           (triangle.chain ? triangle.chain->bytes() : 0);
  }
  return sum;
}

}  // namespace pipegpu
