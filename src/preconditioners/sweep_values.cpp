#include <limits>

#include "preconditioners/node_scales.hpp"
#include "preconditioners/sweep_layout.hpp"

namespace pipegpu {
namespace {

// Without a branch, so that a loop over values runs on the vector units
template <class Value>
int countMisfit(Real value) {
  const Real size = std::abs(value);
  return int{!(size <= std::numeric_limits<Value>::max())} +
         (int{size < std::numeric_limits<Value>::min()} & int{size > 0});
}

template <int size, class Value>
int fillSlice(const SweepValues& sweep, const SliceValues slice, const Real* entries,
              Value* values) {
  const int* origins = sweep.origins.data() + slice.originsAt;
  const Offset width = slice.width;
  int misfits = 0;
  Real q[size][size][GPU_SLICE_ROWS];
  int distances[size][GPU_SLICE_ROWS];
  for (int lane = 0; lane < width; ++lane) {
    if (lane >= slice.nodes) {  // across, the lanes share the first one's node
      for (int r = 0; r < size; ++r) {
        distances[r][lane] = distances[r][0];
        for (int c = 0; c < size; ++c) q[r][c][lane] = q[r][c][0];
        for (int c = 0; sweep.hasPivots && c < size; ++c) values[(c * size + r) * width + lane] = 0;
      }
      continue;
    }
    Dense<size> own = Dense<size>::diagonal(1);
    if (sweep.readsOwnBlock(size))
      own = Dense<size>::of([&](int, int) { return entries[*origins++]; });
    const NodeScales<size> scales =
        scalesOf(sweep.rule, sweep.direction, own, sweep.nodesAreBlocks);
    for (int r = 0; r < size; ++r) {
      distances[r][lane] = r == 0 ? 0 : *origins++;
      for (int c = 0; c < size; ++c) {
        q[r][c][lane] = scales.q.at[r][c];
        misfits += countMisfit<Value>(scales.p.at[r][c]);
        if (sweep.hasPivots)
          values[(c * size + r) * width + lane] = static_cast<Value>(scales.p.at[r][c]);
      }
    }
  }
  if (sweep.hasPivots) values += width * size * size;

  for (int step = 0; step < slice.steps; ++step, origins += width, values += width * size) {
    for (int lane = 0; lane < width; ++lane) {
      const int origin = origins[lane];
      const Real isEntry = origin >= 0;
      Real given[size];
      for (int c = 0; c < size; ++c)
        given[c] = isEntry * entries[std::max(origin + distances[c][lane], 0) * (origin >= 0)];
      for (int r = 0; r < size; ++r) {
        Real value = q[r][0][lane] * given[0];
        for (int c = 1; c < size; ++c) value += q[r][c][lane] * given[c];
        if (sizeof(Value) < sizeof(Real)) misfits += countMisfit<Value>(value);
        values[r * width + lane] = static_cast<Value>(value);
      }
    }
  }
  return misfits;
}

}  // namespace

template <class Value>
bool SweepValues::fill(int first, int end, const Real* entries, Value* values) const {
  using Fill = int (*)(const SweepValues&, SliceValues, const Real*, Value*);
  static constexpr Fill fills[MAX_NODE_ROWS] = {fillSlice<1>, fillSlice<2>, fillSlice<3>,
                                                fillSlice<4>, fillSlice<5>, fillSlice<6>};
  bool fits = true;
  for (int index = first; index < end; ++index) {
    const SliceValues& slice = slices[index];
    fits &= fills[slice.size - 1](*this, slice, entries, values + slice.valuesAt) == 0;
  }
  return fits;
}

template bool SweepValues::fill(int, int, const Real*, float*) const;
template bool SweepValues::fill(int, int, const Real*, double*) const;

}  // namespace pipegpu
