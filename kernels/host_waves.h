// Host only: an update and the next product in one pass over the rows, so that the vectors come
// from memory once. The product of a tile reads x no farther than `reach` rows from it, so the
// update runs that far ahead. Groups cannot wait for each other, so an earlier launch updates each
// group's edges: the rows that its neighbours read.

// CG and BiCGStab alternate between update and product after this many rows. Shorter turns would
// interrupt the hardware's prefetching, and longer ones outgrow a core's cache.
constexpr int WAVE_ROWS = 16 * TILE_ROWS;

// The rows that are not edges. They start and end on tiles, unless there are none.
FUNCTION Rows interiorOf(Rows own, int reach) {
  const int end = (own.end - reach) / TILE_ROWS * TILE_ROWS;
  return own.begin + reach < end ? Rows{own.begin + reach, end} : Rows{own.end, own.end};
}

template <class Update>
FUNCTION void updateEdges(Rows own, int reach, Update update) {
  const Rows interior = interiorOf(own, reach);
  const Rows edges[] = {{own.begin, interior.begin}, {interior.end, own.end}};
  for (const Rows edge : edges) update(edge);
}

template <class Update, class Multiply>
FUNCTION void runWave(Rows own, int reach, int sweepRows, Update update, Multiply multiply) {
  const Rows interior = interiorOf(own, reach);
  Rows ahead = {interior.begin, interior.begin};
  for (int begin = own.begin; begin < own.end; begin += sweepRows) {
    ahead = rowsFrom(ahead.end, sweepRows, interior.end);
    update(ahead);
    multiply(rowsFrom(begin, sweepRows, own.end));
  }
}

FUNCTION void addToPart(const Pack* sums, int count, Real* part) {
  for (int s = 0; s < count; ++s) part[s] += sumLanes(sums[s]);
}

// After a wave: adds the update's sums to those of the edges, and publishes the product's.
FUNCTION void publishWave(Group group, const State* state, const Pack* sums, int updateSums,
                          int end) {
  addToPart(sums, updateSums, ownPart(group, bankOf(state, state->step.bank)));
  publishRange(group, state, sums, updateSums, end);
}

KERNEL void cgUpdateEdges(Group group, Grid grid, Step step, Real* work, const Real* diagonal,
                          Real* x, Real* ledger, int reach) {
  const State state = stateOf(grid, step, work, diagonal, x, ledger);
  const CgScalars scalars = beginCgIteration(group, &state);
  Pack sums[CG_UPDATE_SUMS];
  clearSums(sums, CG_UPDATE_SUMS);
  updateEdges(ownRows(group, grid), reach,
              [&](Rows rows) INLINED { updateCgRows(&state, scalars, rows, sums); });
  publishRange(group, &state, sums, 0, CG_UPDATE_SUMS);
}

// The rest of cgUpdate(), and cgMultiplyWithSums()
KERNEL void cgUpdateAndMultiply(Group group, Grid grid, Step step, Real* work, const Real* diagonal,
                                Real* x, Real* ledger, Layout layout, const Real* values,
                                const int* indices, const Real* source, int reach) {
  const State state = stateOf(grid, step, work, diagonal, x, ledger);
  const Product a = productOf(layout, values, indices, source);
  const CgScalars scalars = beginCgIteration(group, &state);
  Pack sums[CG_SUMS];
  clearSums(sums, CG_SUMS);
  runWave(
      ownRows(group, grid), reach, WAVE_ROWS,
      [&](Rows rows) INLINED { updateCgRows(&state, scalars, rows, sums); },
      [&](Rows rows) INLINED { multiplyCgRows(group, &state, &a, rows, sums); });
  publishWave(group, &state, sums, CG_UPDATE_SUMS, CG_SUMS);
}

KERNEL void bcgsHalfStepEdges(Group group, Grid grid, Step step, Real* work, const Real* diagonal,
                              Real* x, Real* ledger, int reach) {
  const State state = stateOf(grid, step, work, diagonal, x, ledger);
  Real alpha = 0;
  beginBcgsIteration(group, &state, &alpha);
  updateEdges(ownRows(group, grid), reach,
              [&](Rows rows) INLINED { takeHalfStepRows(&state, alpha, rows); });
}

// The rest of bcgsHalfStep(), and bcgsMultiplyHalfStep()
KERNEL void bcgsHalfStepAndMultiply(Group group, Grid grid, Step step, Real* work,
                                    const Real* diagonal, Real* x, Real* ledger, Layout layout,
                                    const Real* values, const int* indices, const Real* source,
                                    int reach) {
  const State state = stateOf(grid, step, work, diagonal, x, ledger);
  const Product a = productOf(layout, values, indices, source);
  Real alpha = 0;
  beginBcgsIteration(group, &state, &alpha);
  Pack sums[BCGS_HALF_STEP_SUMS];
  clearSums(sums, BCGS_HALF_STEP_SUMS);
  runWave(
      ownRows(group, grid), reach, WAVE_ROWS,
      [&](Rows rows) INLINED { takeHalfStepRows(&state, alpha, rows); },
      [&](Rows rows) INLINED { multiplyHalfStepRows(group, &state, &a, rows, sums); });
  publishHalfStepSums(group, &state, sums);
}

KERNEL void bcgsUpdateEdges(Group group, Grid grid, Step step, Real* work, const Real* diagonal,
                            Real* x, Real* ledger, int reach) {
  const State state = stateOf(grid, step, work, diagonal, x, ledger);
  const BcgsScalars scalars = bcgsScalarsOf(group, &state);
  Pack sums[BCGS_UPDATE_SUMS];
  clearSums(sums, BCGS_UPDATE_SUMS);
  updateEdges(ownRows(group, grid), reach,
              [&](Rows rows) INLINED { updateBcgsRows(&state, scalars, rows, sums); });
  publishRange(group, &state, sums, 0, BCGS_UPDATE_SUMS);
}

// The rest of bcgsUpdate(), and bcgsMultiplyDirection()
KERNEL void bcgsUpdateAndMultiply(Group group, Grid grid, Step step, Real* work,
                                  const Real* diagonal, Real* x, Real* ledger, Layout layout,
                                  const Real* values, const int* indices, const Real* source,
                                  int reach) {
  const State state = stateOf(grid, step, work, diagonal, x, ledger);
  const Product a = productOf(layout, values, indices, source);
  const BcgsScalars scalars = bcgsScalarsOf(group, &state);
  Pack sums[BCGS_SUMS];
  clearSums(sums, BCGS_SUMS);
  runWave(
      ownRows(group, grid), reach, WAVE_ROWS,
      [&](Rows rows) INLINED { updateBcgsRows(&state, scalars, rows, sums); },
      [&](Rows rows) INLINED { multiplyDirectionRows(group, &state, &a, rows, sums); });
  publishWave(group, &state, sums, BCGS_UPDATE_SUMS, BCGS_SUMS);
}

KERNEL void gmresOrthogonaliseEdges(Group group, Grid grid, GmresStep step, Real* work,
                                    const Real* diagonal, Real* ledger, int reach) {
  const GmresState state = gmresStateOf(grid, step, work, diagonal, ledger);
  const Projection projection = projectionOf(&state);
  Pack sums[GMRES_PAIRS];
  clearSums(sums, GMRES_PAIRS);
  updateEdges(ownRows(group, grid), reach,
              [&](Rows rows) INLINED { orthogonaliseRows(&state, projection, rows, sums); });
  publishSums(group, sums, GMRES_PAIRS, ownPart(group, ledger));
}

// The rest of gmresOrthogonalise(), and gmresMultiplyWithDots() of the next step
KERNEL void gmresOrthogonaliseAndMultiply(Group group, Grid grid, GmresStep step, Real* work,
                                          const Real* diagonal, Real* ledger, Layout layout,
                                          const Real* values, const int* indices,
                                          const Real* source, int reach) {
  const GmresState state = gmresStateOf(grid, step, work, diagonal, ledger);
  GmresState next = state;
  ++next.step.column;
  const Product a = productOf(layout, values, indices, source);
  const Projection projection = projectionOf(&state);
  Real* pairs = clearOwnPairs(group, &next);
  Pack sums[GMRES_PAIRS];
  clearSums(sums, GMRES_PAIRS);
  runWave(
      ownRows(group, grid), reach, BASIS_SWEEP_ROWS,
      [&](Rows rows) INLINED { orthogonaliseRows(&state, projection, rows, sums); },
      [&](Rows rows) INLINED { multiplyGmresRows(group, &next, &a, rows, pairs); });
  addToPart(sums, GMRES_PAIRS, ownPart(group, ledger));
}
