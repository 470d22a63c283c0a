#include "preconditioners/multigrid/level_matrix.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <utility>

#include "device/grid.hpp"
#include "matrix/pattern.hpp"
#include "preconditioners/multigrid/level_slice.hpp"

namespace pipegpu {
namespace {

// The loads that a work-item of a GPU waits for in turn, if `lanes` of them share each node
double tripsOnGpu(const BlockView& pattern, const DeviceTraits& device, int lanes, double steps) {
  constexpr double stepsInBatch = 4, tripsAroundSteps = 2;
  const double turns = std::ceil(1.0 * pattern.rows * lanes / device.maxGroups / device.groupSize);
  const double batches = pattern.height * pattern.width == 1 ? std::ceil(steps / stepsInBatch)
                         : pattern.height > 4                ? steps * pattern.width
                                                             : steps * ceilDivide(pattern.width, 2);
  return turns * (tripsAroundSteps + 2 * batches);
}

// Side by side, a slice is as long as its longest row. Across, each node must sum its lanes.
bool prefersAcross(const BlockView& pattern, const DeviceTraits& device, int longestSliced) {
  const int lanes = device.sliceRows(), area = pattern.height * pattern.width;
  Offset sideSteps = 0, acrossSteps = 0;
  for (int first = 0; first < pattern.rows; first += lanes) {
    int longest = 0;
    for (int node = first; node < std::min(first + lanes, pattern.rows); ++node)
      longest = std::max(longest, slicedLength(pattern, node, longestSliced));
    sideSteps += longest;
  }
  // A GPU would be left with few work-items, each in a long loop.
  if (device.shape == Shape::gpu &&
      !fitsOneGroup(device, static_cast<double>(entryCount(pattern)))) {
    const double sideBySide = static_cast<double>(sideSteps) / ceilDivide(pattern.rows, lanes);
    const double across = std::ceil(1.0 * blockCount(pattern) / pattern.rows / lanes);
    if (tripsOnGpu(pattern, device, lanes, across) < tripsOnGpu(pattern, device, 1, sideBySide))
      return true;
  }
  const double costOfSums = (1 + 0.7 * pattern.height) * pattern.rows;
  const auto costOf = [&](Offset steps) { return static_cast<double>(steps) * (0.7 + 0.3 * area); };
  if (costOf(sideSteps) <= costOfSums + costOf(blockCount(pattern) / lanes)) return false;
  for (int node = 0; node < pattern.rows; ++node)
    acrossSteps += ceilDivide(slicedLength(pattern, node, longestSliced), lanes);
  return costOf(acrossSteps) + costOfSums < costOf(sideSteps);
}

}  // namespace

LevelMatrix::LevelMatrix(Device& device, Device& host, const BlockView& pattern)
    : device_(device),
      host_(host.shared_from_this()),
      shared_(pattern, device.traits()),
      columns_(pattern.columns * pattern.width),
      entries_(static_cast<double>(entryCount(pattern))) {
  const ActivityScope scope(Activity::copyLevels);
  shape_.nodes = pattern.rows;
  shape_.height = pattern.height;
  shape_.width = pattern.width;
  shape_.runsAcross = prefersAcross(pattern, device.traits(), shared_.longestSliced());
  writeIndices(pattern);
  groups_ = groupsForSlices(device.traits(), ceilDivide(pattern.rows, nodesInSlice()),
                            static_cast<double>(valueCount_) + 2.0 * rows());
}

int LevelMatrix::valueBytes() const {
  constexpr int bytes[] = {sizeof(Real), sizeof(float), sizeof(Half)};
  return bytes[shape_.storage];
}

SlicedValues LevelMatrix::slicedValues() const {
  return {values_.memory().handle,
          valueBytes(),
          hostIndices(),
          0,
          ceilDivide(shape_.nodes, nodesInSlice()),
          CPU_SLICE_ROWS * shape_.height * shape_.width,
          1};
}

int* LevelMatrix::hostIndices() const {
  return static_cast<int*>((device_.traits().isHost() ? indices_ : hostIndices_).memory().handle);
}

template <class Work>
void LevelMatrix::forEachSlice(const BlockView& matrix, const Work& work) const {
  const int size = nodesInSlice(), lanes = device_.traits().sliceRows();
  shareRows(*host_, matrix, 2 * matrix.height * matrix.width, [&](int begin, int end) {
    Work own = work;
    for (Offset slice = ceilDivide(begin, size); slice * size < end; ++slice) {
      const auto first = static_cast<int>(slice * size);
      own(SliceNodes{matrix, first, std::min(size, matrix.rows - first), shared_.longestSliced(),
                     lanes, shape_.runsAcross != 0},
          slice * SLICE_FIELDS);
    }
  });
}

void LevelMatrix::writeIndices(const BlockView& pattern) {
  const Offset fields = Offset{ceilDivide(pattern.rows, nodesInSlice())} * SLICE_FIELDS;
  const HostArray<int> headers(*host_, fields);
  const HostArray<int> bandwidths(*host_, fields / SLICE_FIELDS);
  forEachSlice(pattern, [&](const SliceNodes& nodes, Offset at) {
    bandwidths[at / SLICE_FIELDS] = measureSlice(nodes, &headers[at]);
  });
  Offset indexCount = fields;
  for (Offset at = 0; at < fields; at += SLICE_FIELDS) {
    bandwidth_ = std::max(bandwidth_, bandwidths[at / SLICE_FIELDS]);
    valueCount_ += std::exchange(headers[at + SLICE_VALUES_AT], static_cast<int>(valueCount_));
    indexCount += std::exchange(headers[at + SLICE_INDICES_AT], static_cast<int>(indexCount));
  }
  sharedRowsAt_ = static_cast<int>(indexCount);
  indexCount += shared_.indexCount();
  valueCount_ += shared_.valueCount();
  requireFitsInt(std::max(valueCount_, indexCount));

  const std::size_t bytes = roundUp<std::size_t>(indexCount * sizeof(int), sizeof(double));
  indices_ = device_.allocate(bytes, Device::Contents::any);
  if (!device_.traits().isHost()) hostIndices_ = host_->allocate(bytes);
  int* const indices = hostIndices();
  forEachSlice(pattern, [&](const SliceNodes& nodes, Offset at) {
    std::copy_n(&headers[at], SLICE_FIELDS, indices + at);
    writeSliceColumns(nodes, indices + at, indices);
  });
  shared_.writeIndices(pattern, indices, sharedRowsAt_, valueCount_ - shared_.valueCount());
  if (!device_.traits().isHost()) device_.write(indices_.memory(), 0, indices, bytes);
}

template <class Value>
bool LevelMatrix::fill(const BlockView& matrix, const Real* rowScales, bool splitsScales) {
  constexpr bool isHalf = std::is_same_v<Value, Half>;
  const RowScales scales = {rowScales, splitsScales && rowScales};
  // A pool copies whole Reals.
  std::size_t bytes = roundUp<std::size_t>(
      std::max<Offset>(valueCount_, CPU_SLICE_ROWS) * sizeof(Value), sizeof(Real));
  shape_.rowFactorsAt = scales.areSplit ? static_cast<Offset>(bytes / sizeof(float)) : 0;
  if (scales.areSplit) bytes += strideOfVectors(rows()) * sizeof(float);
  if (values_.bytes() != bytes) {
    values_ = {};
    values_ = device_.allocate(bytes, Device::Contents::any);
  }
  const bool isInPlace = device_.traits().isHost();
  const HostArray<Value> staged(*host_, isInPlace ? 0 : valueCount_);
  Value* const all = isInPlace ? static_cast<Value*>(values_.memory().handle) : staged.data();
  const int* const indices = hostIndices();
  float* const rowFactors = reinterpret_cast<float*>(all) + shape_.rowFactorsAt;
  if (scales.areSplit) std::fill(rowFactors + rows(), rowFactors + strideOfVectors(rows()), 0.0F);
  std::atomic<bool> fits{true};
  forEachSlice(
      matrix, [&, floats = std::vector<float>()](const SliceNodes& nodes, Offset at) mutable {
        const int* header = indices + at;
        const int count = nodes.valueCount(header);
        Value* values = all + header[SLICE_VALUES_AT];
        if constexpr (isHalf) {
          if (static_cast<int>(floats.size()) < count) floats.resize(count);
          fillSlice(nodes, header, indices, scales, floats.data());
          if (!roundToHalves(floats.data(), count, values)) fits = false;
        } else {
          fillSlice(nodes, header, indices, scales, values);
          if constexpr (!std::is_same_v<Value, Real>) {
            if (!holdsAll(nodes, values, count)) fits = false;
          }
        }
        const int first = nodes.first * matrix.height;
        for (int row = first; scales.areSplit && row < first + nodes.count * matrix.height; ++row)
          rowFactors[row] = static_cast<float>(rowScales[row] / scales[row]);
      });
  if constexpr (!isHalf) {
    if (!shared_.fill(matrix, rowScales, all + (valueCount_ - shared_.valueCount()))) fits = false;
  }
  if (!isInPlace) device_.write(values_.memory(), 0, all, valueCount_ * sizeof(Value));
  return fits;
}

void LevelMatrix::setValues(const BlockView& matrix, const Real* rowScales, int wanted,
                            bool splitsScales) {
  const ActivityScope scope(Activity::copyLevels);
  repeats_.restore(slicedValues());
  if (wanted == STORES_HALVES && device_.traits().isHost() && fill<Half>(matrix, rowScales, true)) {
    shape_.storage = STORES_HALVES;
  } else if (wanted != STORES_REALS && sizeof(float) < sizeof(Real) &&
             fill<float>(matrix, rowScales, splitsScales)) {
    shape_.storage = STORES_FLOATS;
  } else {
    shape_.storage = STORES_REALS;
    fill<Real>(matrix, rowScales, false);
  }
  if (device_.traits().isHost()) repeats_.share(*host_, slicedValues(), groups_);
}

void LevelMatrix::multiplyOnHost(const Real* x, Real* y) const {
  CyclePass pass = {shape_,        0,      NO_VECTOR, NO_VECTOR, NO_VECTOR,
                    RESULT_VECTOR, unit(), 0,         0,         rows()};
  device_.launch(Kernel::cycle, groups_, CycleLaunch{0, 0, 0, 1, groups_, 0}, Memory{&pass},
                 values_.memory(), indices_.memory(), Memory{const_cast<Real*>(x)}, Memory{},
                 Memory{y});
}

}  // namespace pipegpu
