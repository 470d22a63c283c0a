// Host only: an update and the next product in one pass over the rows, so that the vectors come
// from memory once. The product of a tile reads x no farther than `bandwidth` rows from it, so the
// update runs that far ahead. Groups cannot wait for each other, so an earlier launch updates each
// group's edges: the rows that its neighbours read.

// Update and product take turns after this many rows, unless the product's sweeps are longer than
// usual. Shorter turns would interrupt the hardware's prefetching, and longer ones outgrow a core's
// cache.
constexpr int WAVE_ROWS = 16 * TILE_ROWS;

// The rows that are not edges. They start and end on tiles, unless there are none.
FUNCTION Rows interiorOf(Rows own, int bandwidth) {
  const int end = (own.end - bandwidth) / TILE_ROWS * TILE_ROWS;
  return own.begin + bandwidth < end ? Rows{own.begin + bandwidth, end} : Rows{own.end, own.end};
}

FUNCTION Real* hostPart(const State* state, SumRange range) {
  return bankOf(state, bankOfRange(range, state->step.bank)) + groupIndex(state->group) * MAX_SUMS;
}

// Runs a stage on copies, which no store to a vector can alias, and so stay in registers.
template <class Stage>
SHARED_FUNCTION void takeTurn(const State& state, Stage stage, Rows rows, Pack* sums) {
  const State own = state;
  Pack kept[MAX_SUMS];
  UNROLLED
  for (int s = 0; s < MAX_SUMS; ++s) kept[s] = sums[s];
  stage(&own, rows, kept);
  UNROLLED
  for (int s = 0; s < MAX_SUMS; ++s) sums[s] = kept[s];
}

struct WaveProduct {
  void (*takeTurn)(const State& state, const Product& a, Rows rows, Pack* sums);
  int turnRows;
  SumRange sums;
};

inline WaveProduct waveProductOf(int kernel) {
  switch (static_cast<Kernel>(kernel)) {
#define PRODUCT(name, operands, sweepRows, range)                                    \
  case Kernel::name:                                                                 \
    return {[](const State& state, const Product& a, Rows rows, Pack* sums) {        \
              const auto stage = [&a](const State* own, Rows turn, Pack* kept)       \
                                     INLINED { name##Sweeps(own, &a, turn, kept); }; \
              takeTurn(state, stage, rows, sums);                                    \
            },                                                                       \
            (sweepRows) > SWEEP_ROWS ? int{sweepRows} : WAVE_ROWS, range};
#include "kernels/schedules/listing.h"
    default:
      __builtin_trap();
  }
}

template <class Update>
FUNCTION void runWave(const State& state, const Product& a, Wave wave, Update update,
                      SumRange range) {
  const Rows own = groupRowsOf(&state);
  const Rows interior = interiorOf(own, wave.bandwidth);
  Pack sums[MAX_SUMS];
  clearSums(sums, MAX_SUMS);
  if (!wave.isInterior) {
    takeTurn(state, update, {own.begin, interior.begin}, sums);
    takeTurn(state, update, {interior.end, own.end}, sums);
    return publishRange(&state, sums, range);
  }

  const WaveProduct product = waveProductOf(wave.product);
  State next = state;
  if (wave.wraps) moveToNextIteration(&next.step);
  Pack productSums[MAX_SUMS];
  clearSums(productSums, MAX_SUMS);
  Rows ahead = noRowsYet(interior), behind = noRowsYet(own);
  do {
    ahead = rowsFrom(ahead.end, product.turnRows, interior.end);
    behind = rowsFrom(behind.end, product.turnRows, own.end);
    takeTurn(state, update, ahead, sums);
    product.takeTurn(next, a, behind, productSums);
  } while (behind.end < own.end);
  for (int s = range.first; s < range.end; ++s) hostPart(&state, range)[s] += sumLanes(sums[s]);
  publishRange(&next, productSums, product.sums);
}

KERNEL void waveKernel(STATE_PARAMETERS, PRODUCT_PARAMETERS, Wave wave) {
  const State state = {STATE_ARGUMENTS};
  const Product a = productOf(PRODUCT_ARGUMENTS);
  switch (static_cast<Kernel>(wave.update)) {
#define UPDATE(name, Scalars, begin, range)                                \
  case Kernel::name: {                                                     \
    Scalars scalars;                                                       \
    begin(&state, &scalars);                                               \
    const auto update = [scalars](const State* own, Rows rows, Pack* sums) \
                            INLINED { name(own, scalars, rows, sums); };   \
    return runWave(state, a, wave, update, range);                         \
  }
#include "kernels/schedules/listing.h"
    default:
      __builtin_trap();
  }
}
