#include "preconditioners/multigrid/level_slice.hpp"

#include <climits>
#include <cmath>
#include <limits>

#include "device/grid.hpp"
#include "matrix/pattern.hpp"

namespace pipegpu {
namespace {

// Whether all entries lie on the diagonals of this lane's, in the same order
bool liesOnDiagonalsOf(const SliceNodes& nodes, int model) {
  const int* diagonals = nodes.columns(model);
  const int steps = nodes.length(model);
  for (int lane = 0; lane < nodes.count; ++lane) {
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

template <class Column>
void writeGathered(const SliceNodes& nodes, int slots, int lanes, int base, Column* columns) {
  const LaneEntries entries(nodes, lanes);
  const int* const given = nodes.matrix.columnIndices;
  const int width = nodes.matrix.width;
  for (int step = 0; step * lanes < slots; ++step) {
    for (int lane = 0; lane < lanes; ++lane)
      *columns++ = static_cast<Column>(given[entries.at(lane, step)] * width - base);
  }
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
  const int count = nodes.valueCount(header);
  std::fill_n(values, count, Value{0});
  if (nodes.matrix.height * nodes.matrix.width > 1)
    return fillBlockSlice(nodes, scales, nodes.lanes, nodes.runsAcross, values);
  const bool hasDiagonals = (header[SLICE_STEPS_AND_KIND] & SLICE_KIND_MASK) == SLICE_DIAGONALS;
  fillScalarSlice(nodes, scales, hasDiagonals ? indices + header[SLICE_INDICES_AT] : nullptr,
                  count / nodes.lanes, nodes.stride(), values);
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
