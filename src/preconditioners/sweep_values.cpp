#include <limits>
#include <utility>

#include "preconditioners/node_scales.hpp"
#include "preconditioners/sweep_layout.hpp"

namespace pipegpu {
namespace {

template <class Value>
bool isInRange(Real value) {
  const Real size = std::abs(value);
  return size <= std::numeric_limits<Value>::max() &&
         (size >= std::numeric_limits<Value>::min() || size == 0);
}

// Stores each node's P, and leaves its Q in `fill`, which is then ready for the steps.
template <int size, class Value>
[[gnu::flatten]] bool fillPivots(const SweepValues& sweep, const SliceValues slice, StepFill& fill,
                                 Value* values) {
  const int* origins = sweep.origins.data() + slice.originsAt;
  const Real* const entries = fill.entries;
  const FactorRule rule = sweep.rule;
  const Direction direction = sweep.direction;
  const bool hasPivots = sweep.hasPivots, readsOwnBlock = sweep.readsOwnBlock(size);
  const Offset width = slice.width;
  bool fits = true;
  NodeScales<size> scales = scalesOf(rule, direction, Dense<size>::diagonal(1), true);
  int distances[size] = {};
  for (int lane = 0; lane < width; ++lane) {
    // The lanes without a node keep the last one's Q, for a slice that runs across.
    if (lane == slice.nodes) scales.p = Dense<size>::diagonal(0);
    if (lane < slice.nodes && readsOwnBlock) {
      const auto own = Dense<size>::of([&](int, int) { return entries[*origins++]; });
      scales = scalesOf(rule, direction, own, sweep.nodesAreBlocks);
      for (int r = 1; r < size; ++r) distances[r] = *origins++;
    }
    for (int r = 0; r < size; ++r) {
      if (r > 0) fill.distances[r][lane] = distances[r];
      for (int c = 0; c < size; ++c) {
        fill.scales[r][c][lane] = scales.q.at[r][c];
        if (!hasPivots) continue;
        fits &= isInRange<Value>(scales.p.at[r][c]);
        values[(c * size + r) * width + lane] = static_cast<Value>(scales.p.at[r][c]);
      }
    }
  }
  fill.origins = origins;
  return fits;
}

}  // namespace

template <class Value>
bool SweepValues::fill(int first, int end, const Real* entries, Value* values,
                       const HostRoutines& routines) const {
  using Fill = bool (*)(const SweepValues&, SliceValues, StepFill&, Value*);
  static constexpr Fill pivotFills[MAX_NODE_ROWS] = {fillPivots<1>, fillPivots<2>, fillPivots<3>,
                                                     fillPivots<4>, fillPivots<5>, fillPivots<6>};
  StepFill steps;
  steps.entries = entries;
  steps.width = 0;
  bool fits = true;
  bool hasFixedScales = false;  // and the last slice has left them in `steps`
  for (int index = first; index < end; ++index) {
    const SliceValues slice = slices[index];
    Value* next = values + (slice.valuesAt - slices[first].valuesAt);
    const bool hadFixedScales = std::exchange(hasFixedScales, !readsOwnBlock(slice.size));
    if (hadFixedScales && hasFixedScales && slice.width == steps.width) {
      steps.origins = origins.data() + slice.originsAt;
    } else {
      fits &= pivotFills[slice.size - 1](*this, slice, steps, next);
    }
    if (hasPivots) next += Offset{slice.width} * slice.size * slice.size;
    steps.steps = slice.steps;
    steps.size = slice.size;
    steps.width = slice.width;
    if constexpr (std::is_same_v<Value, Real>) {
      routines.fillSteps(steps, next);
    } else {
      fits &= routines.fillFloatSteps(steps, next);
    }
  }
  return fits;
}

template bool SweepValues::fill(int, int, const Real*, float*, const HostRoutines&) const;
#ifndef PIPEGPU_SINGLE
template bool SweepValues::fill(int, int, const Real*, Real*, const HostRoutines&) const;
#endif

}  // namespace pipegpu
