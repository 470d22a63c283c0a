// CG with a diagonal preconditioner D, or none: Algorithm 2 of Rupp et al.
// An iteration reads A once, reads x, r (twice), p (twice), q and D (twice), and writes x, r, p, q.

FUNCTION void addResidualSums(int options, Pack r, Pack z, Pack* sums) {
  sums[CG_RZ] = mulAdd(r, z, sums[CG_RZ]);
  sums[CG_NORM] = options & PLAIN_NORM ? mulAdd(r, r, sums[CG_NORM]) : mulAdd(z, z, sums[CG_NORM]);
}

typedef struct {
  Real alpha, beta;
  int turns;  // whether beta holds
  int runs;
} CgScalars;

// beta = (next r.z) / r.z, before the next r is known. Chen and Carson expand it as
// r.z - 2 alpha q.z + alpha^2 q.Dq, and the paper also takes q.z = p.q.
FUNCTION CgScalars predictCgScalars(int options, const Real* totals) {
  const Real rz = totals[CG_RZ];
  const Real alpha = rz / totals[CG_PQ];
  const Real curvature = alpha * (alpha * totals[CG_QDQ]);
  const Real full = (rz - 2 * alpha * totals[CG_QZ] + curvature) / rz;
  const Real beta = options & PAPER_FORM ? curvature / rz - 1 : full;
  const int holds = full > LEAST_UNCANCELLED * (1 + magnitude(curvature / rz)) &&
                    magnitude(beta - full) <= LEAST_UNCANCELLED * full &&
                    magnitude(totals[CG_QDQ]) > SMALLEST_FULL_SUM;
  const CgScalars scalars = {alpha, beta, holds, 0};
  return scalars;
}

// Totals and logs the sums of the last iteration.
FUNCTION CgScalars beginCgIteration(Group group, const State* state) {
  const int options = state->step.options;
  Real totals[CG_SUMS];
  finishSums(group, lastBank(state), state->grid.groups, CG_SUMS, totals);
  CgScalars scalars = predictCgScalars(options, totals);
  const Real squaredNorm = options & NATURAL_NORM ? magnitude(totals[CG_RZ]) : totals[CG_NORM];
  const int looksRegular = totals[SUM_UNTURNED] == 0 && normGoesOn(state, squaredNorm) &&
                           totals[CG_RZ] * state->step.rzSign > 0 &&
                           totals[CG_PQ] * state->step.pqSign > 0 &&
                           isFiniteNumber(totals[CG_RZ] + totals[CG_PQ] + scalars.alpha);
  scalars.runs = beginIteration(group, state, totals, CG_SUMS, looksRegular);
  return scalars;
}

// x += alpha p,  r -= alpha q,  z = Dr,  p = z + beta p;  sums r.z and the norm
FUNCTION void updateCgRows(const State* state, CgScalars scalars, Rows rows, Pack* sums) {
  const int options = state->step.options;
  GLOBAL Real* r = vectorOf(state, CG_R);
  GLOBAL Real* p = vectorOf(state, CG_P);
  GLOBAL const Real* q = vectorOf(state, CG_Q);
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    const Pack pi = loadPack(p + i);
    const Pack xi = mulAdd(broadcast(scalars.alpha), pi, loadRows(state->x, i, rows.end));
    const Pack ri = mulAdd(broadcast(-scalars.alpha), loadPack(q + i), loadPack(r + i));
    const Pack zi = scaledIf(options & SCALES_LEFT, state->diagonal, i, ri);
    storeRows(state->x, i, rows.end, xi);
    storePack(r + i, ri);
    if (scalars.turns) storePack(p + i, mulAdd(broadcast(scalars.beta), pi, zi));
    addResidualSums(options, ri, zi, sums);
  }
  sums[SUM_UNTURNED] = broadcast(scalars.turns ? 0 : 1);
}

FUNCTION int updateCg(Group group, const State* state) {
  const CgScalars scalars = beginCgIteration(group, state);
  if (!scalars.runs) return 0;
  Pack sums[CG_UPDATE_SUMS];
  clearSums(sums, CG_UPDATE_SUMS);
  updateCgRows(state, scalars, ownRows(group, state->grid), sums);
  publishRange(group, state, sums, 0, CG_UPDATE_SUMS);
  return 1;
}

// q = Ap;  sums p.q, q.Dr, q.Dq
FUNCTION void multiplyCgRows(Group group, const State* state, const Product* a, Rows own,
                             Pack* sums) {
  GLOBAL const Real* r = vectorOf(state, CG_R);
  GLOBAL const Real* p = vectorOf(state, CG_P);
  GLOBAL Real* q = vectorOf(state, CG_Q);
  for (Rows rows = noRowsYet(own); multiplyNext(group, a, own, &rows, q);) {
    for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
      const Pack qi = loadPack(q + i);
      const Pack dq = scaledIf(state->step.options & SCALES_LEFT, state->diagonal, i, qi);
      sums[CG_PQ] = mulAdd(loadPack(p + i), qi, sums[CG_PQ]);
      sums[CG_QZ] = mulAdd(loadPack(r + i), dq, sums[CG_QZ]);
      sums[CG_QDQ] = mulAdd(qi, dq, sums[CG_QDQ]);
    }
  }
}

FUNCTION void multiplyCg(Group group, const State* state, const Product* a) {
  Pack sums[CG_SUMS];
  clearSums(sums, CG_SUMS);
  multiplyCgRows(group, state, a, ownRows(group, state->grid), sums);
  publishRange(group, state, sums, CG_UPDATE_SUMS, CG_SUMS);
}

// p = Dz + beta p, with beta from the recomputed r.z
FUNCTION void turnCg(Group group, const State* state, GLOBAL const Real* z) {
  const int isFirst = state->step.options & FIRST_DIRECTION;
  Real next[CG_UPDATE_SUMS];
  Real last[CG_UPDATE_SUMS];
  finishTwoBanks(group, state, state->step.bank, CG_UPDATE_SUMS, next, CG_UPDATE_SUMS, last);
  const Pack beta = broadcast(isFirst ? 0 : next[CG_RZ] / last[CG_RZ]);
  GLOBAL Real* p = vectorOf(state, CG_P);
  const Rows rows = ownRows(group, state->grid);
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    const Pack zi =
        scaledIf(state->step.options & SCALES_LEFT, state->diagonal, i, loadPack(z + i));
    storePack(p + i, isFirst ? zi : mulAdd(beta, loadPack(p + i), zi));
  }
}

KERNEL void cgTurn(Group group, Grid grid, Step step, GLOBAL Real* work,
                   GLOBAL const Real* diagonal, GLOBAL Real* x, GLOBAL Real* ledger) {
  const State state = stateOf(grid, step, work, diagonal, x, ledger);
  turnCg(group, &state, vectorOf(&state, CG_R));
}

// p = z = Dr;  sums r.z and the norm
KERNEL void cgStart(Group group, Grid grid, Step step, GLOBAL Real* work,
                    GLOBAL const Real* diagonal, GLOBAL Real* x, GLOBAL Real* ledger) {
  const State state = stateOf(grid, step, work, diagonal, x, ledger);
  const Rows rows = ownRows(group, grid);
  Pack sums[CG_UPDATE_SUMS];
  clearSums(sums, CG_UPDATE_SUMS);
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    const Pack ri = loadPack(vectorOf(&state, CG_R) + i);
    const Pack zi = scaledIf(step.options & SCALES_LEFT, diagonal, i, ri);
    storePack(vectorOf(&state, CG_P) + i, zi);
    addResidualSums(step.options, ri, zi, sums);
  }
  publishRange(group, &state, sums, 0, CG_UPDATE_SUMS);
}

KERNEL void cgUpdate(Group group, Grid grid, Step step, GLOBAL Real* work,
                     GLOBAL const Real* diagonal, GLOBAL Real* x, GLOBAL Real* ledger) {
  const State state = stateOf(grid, step, work, diagonal, x, ledger);
  updateCg(group, &state);
}

KERNEL void cgMultiplyWithSums(Group group, Grid grid, Step step, GLOBAL Real* work,
                               GLOBAL const Real* diagonal, GLOBAL Real* x, GLOBAL Real* ledger,
                               Layout layout, GLOBAL const Real* values, GLOBAL const int* indices,
                               GLOBAL const Real* source) {
  const State state = stateOf(grid, step, work, diagonal, x, ledger);
  const Product a = productOf(layout, values, indices, source);
  if (iterationRuns(&state)) multiplyCg(group, &state, &a);
}

// A block of iterations, for a grid of one group.
ONE_GROUP_KERNEL void cgIterate(Group group, Grid grid, Step step, GLOBAL Real* work,
                                GLOBAL const Real* diagonal, GLOBAL Real* x, GLOBAL Real* ledger,
                                Layout layout, GLOBAL const Real* values, GLOBAL const int* indices,
                                GLOBAL const Real* source) {
  State state = stateOf(grid, step, work, diagonal, x, ledger);
  const Product a = productOf(layout, values, indices, source);
  while (state.step.slot < step.iterations && updateCg(group, &state)) {
    syncGroup();
    multiplyCg(group, &state, &a);
    moveToNextIteration(&state);
  }
}
