#include "preconditioners/multigrid/level_matrix.hpp"

#include <algorithm>
#include <atomic>
#include <climits>
#include <cmath>
#include <limits>
#include <utility>

#include "device/grid.hpp"
#include "matrix/pattern.hpp"
#include "policy/tuning.hpp"

namespace pipegpu {
namespace {

int slicedLength(const BlockView& matrix, int node, int longestSliced) {
  return lengthOf(matrix, node) > longestSliced ? 0 : lengthOf(matrix, node);
}

// Side by side, a slice is as long as its longest row. Across, each node must sum its lanes.
bool prefersAcross(const BlockView& pattern, const DeviceTraits& device, int longestSliced) {
  const int lanes = device.sliceRows(), area = pattern.height * pattern.width;
  const double meanLength = blockCount(pattern) / std::max(1.0, 1.0 * pattern.rows);
  // A GPU would be left with few work-items, each in a long loop.
  if (device.shape == Shape::gpu && meanLength >= 24 && pattern.rows <= 16384 &&
      static_cast<double>(entryCount(pattern)) > device.oneGroupWork) {
    return true;
  }
  Offset sideSteps = 0, acrossSteps = 0;
  for (int first = 0; first < pattern.rows; first += lanes) {
    int longest = 0;
    for (int node = first; node < std::min(first + lanes, pattern.rows); ++node)
      longest = std::max(longest, slicedLength(pattern, node, longestSliced));
    sideSteps += longest;
  }
  const double costOfSums = (1 + 0.7 * pattern.height) * pattern.rows;
  const auto costOf = [&](Offset steps) { return static_cast<double>(steps) * (0.7 + 0.3 * area); };
  if (costOf(sideSteps) <= costOfSums + costOf(blockCount(pattern) / lanes)) return false;
  for (int node = 0; node < pattern.rows; ++node)
    acrossSteps += ceilDivide(slicedLength(pattern, node, longestSliced), lanes);
  return costOf(acrossSteps) + costOfSums < costOf(sideSteps);
}

// The nodes of a slice
struct SliceNodes {
  const BlockView& matrix;
  int first, count, longestSliced;

  const int* columns(int lane) const { return matrix.columnIndices + matrix.starts[first + lane]; }
  int length(int lane) const { return slicedLength(matrix, first + lane, longestSliced); }
  int longestLane() const {
    int longest = 0;
    for (int lane = 1; lane < count; ++lane)
      longest = length(lane) > length(longest) ? lane : longest;
    return longest;
  }

  // Whether all entries lie on the diagonals of this lane's, in the same order
  bool liesOnDiagonalsOf(int model, int lanes) const {
    const int* diagonals = columns(model);
    const int steps = length(model);
    for (int lane = 0; lane < count; ++lane) {
      const int* own = columns(lane);
      for (int k = 0, step = 0, end = length(lane); k < end; ++k, ++step) {
        while (step < steps && diagonals[step] - model != own[k] - lane) ++step;
        if (step == steps) return false;
      }
    }
    return std::all_of(diagonals, diagonals + steps, [&](int column) {
      return column >= model && column - model + lanes <= matrix.columns;
    });
  }
};

// Sets a header's base, steps and kind, and as its offsets the sizes. Returns the most rows between
// one of the slice's and one that it reads, for padding too.
int measureSlice(const SliceNodes& nodes, int lanes, bool runsAcross, int* header) {
  const BlockView& matrix = nodes.matrix;
  const int model = nodes.longestLane(), area = matrix.height * matrix.width;
  const int steps = runsAcross ? ceilDivide(nodes.length(0), lanes) : nodes.length(model);
  requireFitsInt(std::size_t(steps) * lanes * area);
  const bool hasDiagonals = area == 1 && !runsAcross && nodes.liesOnDiagonalsOf(model, lanes);
  int lowest = INT_MAX, highest = 0;
  for (const int *next = nodes.columns(hasDiagonals ? model : 0),
                 *end = nodes.columns(hasDiagonals ? model + 1 : nodes.count);
       next != end; ++next)
    lowest = std::min(lowest, *next), highest = std::max(highest, *next);
  int kind = hasDiagonals ? SLICE_DIAGONALS : SLICE_FAR_COLUMNS, base = 0;
  if (!hasDiagonals && area == 1 && steps > 0 && highest - lowest <= 2 * SHRT_MAX)
    kind = SLICE_NEAR_COLUMNS, base = lowest + (highest - lowest) / 2;
  header[SLICE_VALUES_AT] = steps * lanes * area;
  header[SLICE_INDICES_AT] =
      kind == SLICE_DIAGONALS ? steps : steps * lanes / (kind == SLICE_NEAR_COLUMNS ? 2 : 1);
  header[SLICE_FIRST_ROW] = base;
  header[SLICE_STEPS_AND_KIND] = steps << SLICE_STEPS_SHIFT | kind;
  if (steps == 0) return 0;
  return std::max((highest + lanes) * matrix.width - nodes.first * matrix.height,
                  (nodes.first + lanes) * matrix.height - (lowest - lanes) * matrix.width);
}

// Padding takes the slice's first column.
template <class Column>
void writeGathered(const SliceNodes& nodes, int slots, int stride, int base, Column* columns) {
  if (slots == 0) return;
  const int width = nodes.matrix.width;
  std::fill_n(columns, slots, static_cast<Column>(*nodes.columns(0) * width - base));
  for (int lane = 0; lane < nodes.count; ++lane) {
    const int* own = nodes.columns(lane);
    for (Offset k = 0, length = nodes.length(lane); k < length; ++k)
      columns[k * stride + lane] = static_cast<Column>(own[k] * width - base);
  }
}

template <class Value>
void fillScalarSlice(const SliceNodes& nodes, const Real* rowScales, const int* diagonals,
                     int steps, Offset stride, Value* values) {
  for (int lane = 0; lane < nodes.count; ++lane) {
    const Real scale = rowScales ? rowScales[nodes.first + lane] : 1;
    const Real* entries = nodes.matrix.values + nodes.matrix.starts[nodes.first + lane];
    const int length = nodes.length(lane);
    if (!diagonals || length == steps) {
      for (int k = 0; k < length; ++k)
        values[k * stride + lane] = static_cast<Value>(scale * entries[k]);
      continue;
    }
    for (int k = 0, step = 0; k < length; ++k, ++step) {
      while (diagonals[step] + lane != nodes.columns(lane)[k]) ++step;
      values[step * stride + lane] = static_cast<Value>(scale * entries[k]);
    }
  }
}

template <class Value>
void fillBlockSlice(const SliceNodes& nodes, const Real* rowScales, int lanes, bool runsAcross,
                    Value* values) {
  const int height = nodes.matrix.height, width = nodes.matrix.width;
  const Offset pitch = Offset{height} * lanes;
  for (int lane = 0; lane < nodes.count; ++lane) {
    const int node = nodes.first + lane, length = nodes.length(lane);
    const Real* entry = nodes.matrix.values + valuesAt(nodes.matrix, node);
    for (Offset r = 0; r < height; ++r) {
      const Real scale = rowScales ? rowScales[Offset{node} * height + r] : 1;
      if (!runsAcross) {
        Value* place = values + r * lanes + lane;
        for (Offset k = 0; k < Offset{length} * width; ++k)
          place[k * pitch] = static_cast<Value>(scale * *entry++);
        continue;
      }
      for (int k = 0; k < length; ++k) {
        Value* place =
            values + (k & -lanes) * Offset{height} * width + r * lanes + (k & (lanes - 1));
        for (int c = 0; c < width; ++c) place[c * pitch] = static_cast<Value>(scale * *entry++);
      }
    }
  }
}

// Floats hold a matrix if as many of them are normal numbers as it has nonzeros.
template <class Value>
Offset countNormal(const Value* values, Offset count) {
  int found = 0;
  for (Offset k = 0; k < count; ++k) {
    const Value size = std::abs(values[k]);
    found += static_cast<int>(size >= std::numeric_limits<Value>::min()) &
             static_cast<int>(size <= std::numeric_limits<Value>::max());
  }
  return found;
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

SlicedValues LevelMatrix::slicedValues() const {
  return {values_.memory().handle,
          static_cast<int>(shape_.storesFloats ? sizeof(float) : sizeof(Real)),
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
void LevelMatrix::forEachSlice(const BlockView& matrix, Work work) const {
  const int size = nodesInSlice();
  shareRows(*host_, matrix, 2 * matrix.height * matrix.width, [&](int begin, int end) {
    for (Offset slice = ceilDivide(begin, size); slice * size < end; ++slice) {
      const auto first = static_cast<int>(slice * size);
      work(SliceNodes{matrix, first, std::min(size, matrix.rows - first), shared_.longestSliced()},
           slice * SLICE_FIELDS);
    }
  });
}

void LevelMatrix::writeIndices(const BlockView& pattern) {
  const int lanes = device_.traits().sliceRows(), stride = nodesInSlice();
  const Offset fields = Offset{ceilDivide(pattern.rows, stride)} * SLICE_FIELDS;
  const HostArray<int> headers(*host_, fields);
  const HostArray<int> bandwidths(*host_, fields / SLICE_FIELDS);
  forEachSlice(pattern, [&](const SliceNodes& nodes, Offset at) {
    bandwidths[at / SLICE_FIELDS] = measureSlice(nodes, lanes, shape_.runsAcross, &headers[at]);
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
    const int* header = &headers[at];
    std::copy_n(header, SLICE_FIELDS, indices + at);
    const int kind = header[SLICE_STEPS_AND_KIND] & SLICE_KIND_MASK;
    const int steps = header[SLICE_STEPS_AND_KIND] >> SLICE_STEPS_SHIFT;
    int* columns = indices + header[SLICE_INDICES_AT];
    if (kind == SLICE_DIAGONALS) {
      const int model = nodes.longestLane();
      for (int k = 0; k < steps; ++k) columns[k] = nodes.columns(model)[k] - model;
    } else if (kind == SLICE_NEAR_COLUMNS) {
      writeGathered(nodes, steps * lanes, stride, header[SLICE_FIRST_ROW],
                    reinterpret_cast<short*>(columns));
    } else {
      writeGathered(nodes, steps * lanes, stride, 0, columns);
    }
  });
  shared_.writeIndices(pattern, indices, sharedRowsAt_, valueCount_ - shared_.valueCount());
  if (!device_.traits().isHost()) device_.write(indices_.memory(), 0, indices, bytes);
}

template <class Value>
bool LevelMatrix::fill(const BlockView& matrix, const Real* rowScales) {
  // A pool copies whole Reals.
  const std::size_t bytes = roundUp<std::size_t>(
      std::max<Offset>(valueCount_, CPU_SLICE_ROWS) * sizeof(Value), sizeof(Real));
  if (values_.bytes() != bytes) {
    values_ = {};
    values_ = device_.allocate(bytes, Device::Contents::any);
  }
  const bool isInPlace = device_.traits().isHost();
  const HostArray<Value> staged(*host_, isInPlace ? 0 : valueCount_);
  Value* const all = isInPlace ? static_cast<Value*>(values_.memory().handle) : staged.data();
  const int lanes = device_.traits().sliceRows(), area = matrix.height * matrix.width;
  const int* const indices = hostIndices();
  std::atomic<Offset> missing{0};
  forEachSlice(matrix, [&](const SliceNodes& nodes, Offset at) {
    const int packed = indices[at + SLICE_STEPS_AND_KIND], steps = packed >> SLICE_STEPS_SHIFT;
    const int count = steps * lanes * area;
    Value* values = all + indices[at + SLICE_VALUES_AT];
    std::fill_n(values, count, Value{0});
    if (area == 1) {
      const bool hasDiagonals = (packed & SLICE_KIND_MASK) == SLICE_DIAGONALS;
      fillScalarSlice(nodes, rowScales,
                      hasDiagonals ? indices + indices[at + SLICE_INDICES_AT] : nullptr, steps,
                      nodesInSlice(), values);
    } else {
      fillBlockSlice(nodes, rowScales, lanes, shape_.runsAcross, values);
    }
    if (std::is_same_v<Value, Real>) return;
    const Offset first = valuesAt(matrix, nodes.first);
    const Offset given = Offset{matrix.starts[nodes.first + nodes.count]} * area - first;
    const Offset held = countNormal(values, count);
    const Offset lost = held == given ? 0 : countNormal(matrix.values + first, given) - held;
    if (lost != 0) missing += lost;
  });
  Value* const sharedValues = all + (valueCount_ - shared_.valueCount());
  shared_.fill(matrix, rowScales, sharedValues);
  if (!isInPlace) device_.write(values_.memory(), 0, all, valueCount_ * sizeof(Value));
  return missing == countNormal(sharedValues, shared_.valueCount());
}

void LevelMatrix::setValues(const BlockView& matrix, const Real* rowScales, bool allowsFloats) {
  const ActivityScope scope(Activity::copyLevels);
  repeats_.restore(slicedValues());
  shape_.storesFloats = allowsFloats && sizeof(float) < sizeof(Real) &&
                        entries_ >= tuning.fewestLevelEntriesForFloats &&
                        fill<float>(matrix, rowScales);
  if (!shape_.storesFloats) fill<Real>(matrix, rowScales);
  if (device_.traits().isHost()) repeats_.share(*host_, slicedValues(), groups_);
}

void LevelMatrix::multiplyOnHost(const Real* x, Real* y) const {
  CyclePass pass = {shape_, 0, NO_VECTOR, NO_VECTOR, NO_VECTOR, RESULT_VECTOR, 1, 0, 0, rows()};
  device_.launch(Kernel::cycle, groups_, CycleLaunch{0, 0, 0, 1, groups_, 0}, Memory{&pass},
                 values_.memory(), indices_.memory(), Memory{const_cast<Real*>(x)}, Memory{},
                 Memory{y});
}

}  // namespace pipegpu
