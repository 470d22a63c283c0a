#include "preconditioners/multigrid/level_slice.hpp"

#include <climits>
#include <cmath>
#include <cstring>
#include <limits>

#include "device/grid.hpp"
#include "matrix/pattern.hpp"

namespace pipegpu {
namespace {

// Whether all entries lie on the diagonals of this lane's, in the same order
bool liesOnDiagonalsOf(const SliceNodes& nodes, int model) {
  const int* diagonals = nodes.columns(model);
  const int steps = nodes.length(model);
  const bool areAlike = nodes.areAllOfLength(steps);
  int strays = 0;
  for (const int *next = nodes.columns(0), *end = nodes.columns(nodes.count - 1);
       areAlike && next != end; ++next)
    strays |= next[steps] - next[0] - 1;
  if (strays != 0) return false;
  for (int lane = 0; lane < nodes.count && !areAlike; ++lane) {
    const int* own = nodes.columns(lane);
    for (int k = 0, step = 0, end = nodes.length(lane); k < end; ++k, ++step) {
      while (step < steps && diagonals[step] - model != own[k] - lane) ++step;
      if (step == steps) return false;
    }
  }
  return std::all_of(diagonals, diagonals + steps, [&](int column) {
    return column >= model && column - model + nodes.lanes <= nodes.matrix.columns;
  });
}

// Where a slice's lanes find their entries. A loop over each row would end unpredictably, so all
// take the same steps, and a short one repeats its last entry, or else the slice's first.
struct LaneEntries {
  LaneEntries(const SliceNodes& nodes, int lanes) {
    const int* starts = nodes.matrix.starts + nodes.first;
    for (int lane = 0; lane < lanes; ++lane) {
      lengths[lane] = lane < nodes.count ? nodes.length(lane) : 0;
      firsts[lane] = starts[lengths[lane] > 0 ? lane : 0];
      lasts[lane] = firsts[lane] + std::max(lengths[lane] - 1, 0);
    }
  }
  int at(int lane, int step) const { return std::min(firsts[lane] + step, lasts[lane]); }

  int lengths[GPU_SLICE_ROWS], firsts[GPU_SLICE_ROWS], lasts[GPU_SLICE_ROWS];
};

constexpr int quadLanes = 4;
using Quad = int __attribute__((vector_size(quadLanes * sizeof(int))));
using Shorts = short __attribute__((vector_size(quadLanes * sizeof(short))));

// Whether four entries at a time may be loaded from each row of a whole slice of the CPU's shape
bool takesQuads(const SliceNodes& nodes, int steps) {
  const BlockView& matrix = nodes.matrix;
  return nodes.stride() == CPU_SLICE_ROWS && nodes.count == CPU_SLICE_ROWS &&
         Offset{matrix.starts[nodes.first + nodes.count - 1]} + steps + quadLanes <=
             blockCount(matrix);
}

// Calls store(step, lane, quad) with the items of four lanes at a time. load(lane, step, isInRow)
// gives those of four steps, of which the mask has the ones that are entries.
template <class Load, class Store>
void transposeQuads(const LaneEntries& entries, int steps, Load load, Store store) {
  const auto low = [](Quad a, Quad b) { return Quad{a[0], b[0], a[1], b[1]}; };
  const auto high = [](Quad a, Quad b) { return Quad{a[2], b[2], a[3], b[3]}; };
  for (int step = 0; step < steps; step += quadLanes) {
    for (int lane = 0; lane < CPU_SLICE_ROWS; lane += quadLanes) {
      Quad rows[quadLanes];
      for (int r = 0; r < quadLanes; ++r)
        rows[r] = load(lane + r, step, Quad{0, 1, 2, 3} + step < entries.lengths[lane + r]);
      const Quad mixed[] = {low(rows[0], rows[2]), high(rows[0], rows[2]), low(rows[1], rows[3]),
                            high(rows[1], rows[3])};
      store(step, lane, low(mixed[0], mixed[2]));
      if (step + 1 < steps) store(step + 1, lane, high(mixed[0], mixed[2]));
      if (step + 2 < steps) store(step + 2, lane, low(mixed[1], mixed[3]));
      if (step + 3 < steps) store(step + 3, lane, high(mixed[1], mixed[3]));
    }
  }
}

template <class Column>
void writeGathered(const SliceNodes& nodes, int slots, int lanes, int base, Column* columns) {
  const int* const given = nodes.matrix.columnIndices;
  const int width = nodes.matrix.width;
  if (std::is_same_v<Column, short> && takesQuads(nodes, slots / CPU_SLICE_ROWS)) {
    const LaneEntries entries(nodes, CPU_SLICE_ROWS);
    const auto load = [&entries, given, base](int lane, int step, Quad isInRow) {
      Quad own;
      std::memcpy(&own, given + entries.firsts[lane] + step, sizeof own);
      return (isInRow ? own : given[entries.lasts[lane]]) - base;
    };
    const auto store = [=](Offset step, int lane, Quad quad) {
      const Shorts shorts = __builtin_convertvector(quad, Shorts);
      std::memcpy(columns + step * CPU_SLICE_ROWS + lane, &shorts, sizeof shorts);
    };
    return transposeQuads(entries, slots / CPU_SLICE_ROWS, load, store);
  }
  const LaneEntries entries(nodes, lanes);
  for (int step = 0; step * lanes < slots; ++step) {
    for (int lane = 0; lane < lanes; ++lane)
      *columns++ = static_cast<Column>(given[entries.at(lane, step)] * width - base);
  }
}

void fillQuads(const SliceNodes& nodes, RowScales rowScales, int steps, float* values) {
  using Reals = Real __attribute__((vector_size(quadLanes * sizeof(Real))));
  using Floats = float __attribute__((vector_size(sizeof(Quad))));
  const LaneEntries entries(nodes, CPU_SLICE_ROWS);
  Real scales[CPU_SLICE_ROWS];
  for (int lane = 0; lane < CPU_SLICE_ROWS; ++lane) scales[lane] = rowScales[nodes.first + lane];
  const auto load = [&, given = nodes.matrix.values](int lane, int step, Quad isInRow) {
    Reals own;
    std::memcpy(&own, given + entries.firsts[lane] + step, sizeof own);
    return reinterpret_cast<Quad>(__builtin_convertvector(own * scales[lane], Floats)) & isInRow;
  };
  transposeQuads(entries, steps, load, [=](Offset step, int lane, Quad quad) {
    std::memcpy(values + step * CPU_SLICE_ROWS + lane, &quad, sizeof quad);
  });
}

template <class Value>
void fillScalarSlice(const SliceNodes& nodes, RowScales rowScales, const int* diagonals, int steps,
                     Offset stride, Value* values) {
  for (int lane = 0; lane < nodes.count; ++lane) {
    const Real scale = rowScales[nodes.first + lane];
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
void fillBlockSlice(const SliceNodes& nodes, RowScales rowScales, int lanes, bool runsAcross,
                    Value* values) {
  const int height = nodes.matrix.height, width = nodes.matrix.width;
  const Offset pitch = Offset{height} * lanes;
  for (int lane = 0; lane < nodes.count; ++lane) {
    const int node = nodes.first + lane, length = nodes.length(lane);
    const Real* entry = nodes.matrix.values + valuesAt(nodes.matrix, node);
    for (Offset r = 0; r < height; ++r) {
      const Real scale = rowScales[Offset{node} * height + r];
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

int measureSlice(const SliceNodes& nodes, int* header) {
  const int lanes = nodes.lanes;
  const bool runsAcross = nodes.runsAcross;
  const BlockView& matrix = nodes.matrix;
  const int model = nodes.longestLane(), area = matrix.height * matrix.width;
  const int steps = runsAcross ? ceilDivide(nodes.length(0), lanes) : nodes.length(model);
  requireFitsInt(std::size_t(steps) * lanes * area);
  const bool hasDiagonals = area == 1 && !runsAcross && liesOnDiagonalsOf(nodes, model);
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

void writeSliceColumns(const SliceNodes& nodes, const int* header, int* indices) {
  const int kind = header[SLICE_STEPS_AND_KIND] & SLICE_KIND_MASK;
  const int steps = header[SLICE_STEPS_AND_KIND] >> SLICE_STEPS_SHIFT;
  int* columns = indices + header[SLICE_INDICES_AT];
  if (kind == SLICE_DIAGONALS) {
    const int model = nodes.longestLane();
    for (int k = 0; k < steps; ++k) columns[k] = nodes.columns(model)[k] - model;
  } else if (kind == SLICE_NEAR_COLUMNS) {
    writeGathered(nodes, steps * nodes.lanes, nodes.stride(), header[SLICE_FIRST_ROW],
                  reinterpret_cast<short*>(columns));
  } else {
    writeGathered(nodes, steps * nodes.lanes, nodes.stride(), 0, columns);
  }
}

template <class Value>
void fillSlice(const SliceNodes& nodes, const int* header, const int* indices, RowScales scales,
               Value* values) {
  const int count = nodes.valueCount(header), steps = count / nodes.lanes;
  const bool isScalar = nodes.matrix.height * nodes.matrix.width == 1;
  const bool hasGaps = (header[SLICE_STEPS_AND_KIND] & SLICE_KIND_MASK) == SLICE_DIAGONALS &&
                       !nodes.areAllOfLength(steps);
  if constexpr (std::is_same_v<Value, float>) {
    if (isScalar && !hasGaps && takesQuads(nodes, steps))
      return fillQuads(nodes, scales, steps, values);
  }
  std::fill_n(values, count, Value{0});
  if (!isScalar) return fillBlockSlice(nodes, scales, nodes.lanes, nodes.runsAcross, values);
  fillScalarSlice(nodes, scales, hasGaps ? indices + header[SLICE_INDICES_AT] : nullptr, steps,
                  nodes.stride(), values);
}

template void fillSlice(const SliceNodes&, const int*, const int*, RowScales, float*);
#ifndef PIPEGPU_SINGLE
template void fillSlice(const SliceNodes&, const int*, const int*, RowScales, Real*);
#endif

bool holdsAll(const SliceNodes& nodes, const float* values, int count) {
  const int area = nodes.matrix.height * nodes.matrix.width;
  const Offset held = countNormal(values, count);
  Offset given = 0;
  for (int lane = 0; lane < nodes.count; ++lane) given += Offset{nodes.length(lane)} * area;
  if (held == given) return true;
  given = 0;
  for (int lane = 0; lane < nodes.count; ++lane) {
    given += countNormal(nodes.matrix.values + valuesAt(nodes.matrix, nodes.first + lane),
                         Offset{nodes.length(lane)} * area);
  }
  return held == given;
}

}  // namespace pipegpu
