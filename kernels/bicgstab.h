// BiCGStab on the preconditioned operator K, with shadow residual r*: Algorithm 4 of Rupp et al.

// Stores a vector, and D times it where the product will look if D is fused on the right.
FUNCTION void storeWithHat(const State* state, int vector, int hat, int row, Pack value) {
  storePack(vectorOf(state, vector) + row, value);
  if (state->step.options & SCALES_RIGHT) {
    storePack(vectorOf(state, hat) + row, loadEntries(state->diagonal + row) * value);
  }
}

// Finishes a row of y = Kx, if D is fused on the left.
FUNCTION Pack scaleProduct(const State* state, GLOBAL Real* y, int row) {
  if (!(state->step.options & SCALES_LEFT)) return loadPack(y + row);
  const Pack scaled = loadEntries(state->diagonal + row) * loadPack(y + row);
  storePack(y + row, scaled);
  return scaled;
}

// Totals and logs the sums of the last iteration, and returns whether this one runs.
FUNCTION int beginBcgsIteration(Group group, const State* state, Real* alpha) {
  Real totals[BCGS_SUMS];
  finishSums(group, lastBank(state), state->grid.groups, BCGS_SUMS, totals);
  *alpha = totals[BCGS_RHO] / totals[BCGS_V_SHADOW];
  const int looksRegular = totals[SUM_UNTURNED] == 0 && normGoesOn(state, totals[BCGS_NORM]) &&
                           *alpha != 0 && isFiniteNumber(*alpha);
  return beginIteration(group, state, totals, BCGS_SUMS, looksRegular);
}

// s = r - alpha v
FUNCTION void takeHalfStepRows(const State* state, Real alpha, Rows rows) {
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    const Pack si = mulAdd(broadcast(-alpha), loadPack(vectorOf(state, BCGS_V) + i),
                           loadPack(vectorOf(state, BCGS_R) + i));
    storeWithHat(state, BCGS_R, BCGS_S_HAT, i, si);
  }
}

FUNCTION int takeHalfStep(Group group, const State* state) {
  Real alpha = 0;
  if (!beginBcgsIteration(group, state, &alpha)) return 0;
  takeHalfStepRows(state, alpha, ownRows(group, state->grid));
  return 1;
}

// t = Ks;  sums t.s, t.t, t.r*, s.s, s.r*
FUNCTION void multiplyHalfStepRows(Group group, const State* state, const Product* a, Rows own,
                                   Pack* sums) {
  GLOBAL Real* t = vectorOf(state, BCGS_T);
  for (Rows rows = noRowsYet(own); multiplyNext(group, a, own, &rows, t);) {
    for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
      const Pack ti = scaleProduct(state, t, i);
      const Pack si = loadPack(vectorOf(state, BCGS_R) + i);
      const Pack shadow = loadPack(vectorOf(state, BCGS_SHADOW) + i);
      sums[BCGS_TS] = mulAdd(ti, si, sums[BCGS_TS]);
      sums[BCGS_TT] = mulAdd(ti, ti, sums[BCGS_TT]);
      sums[BCGS_T_SHADOW] = mulAdd(ti, shadow, sums[BCGS_T_SHADOW]);
      sums[BCGS_SS] = mulAdd(si, si, sums[BCGS_SS]);
      sums[BCGS_S_SHADOW] = mulAdd(si, shadow, sums[BCGS_S_SHADOW]);
    }
  }
}

FUNCTION void publishHalfStepSums(Group group, const State* state, const Pack* sums) {
  publishSums(group, sums, BCGS_HALF_STEP_SUMS, ownPart(group, bankOf(state, MIDDLE_BANK)));
}

FUNCTION void multiplyHalfStep(Group group, const State* state, const Product* a) {
  Pack sums[BCGS_HALF_STEP_SUMS];
  clearSums(sums, BCGS_HALF_STEP_SUMS);
  multiplyHalfStepRows(group, state, a, ownRows(group, state->grid), sums);
  publishHalfStepSums(group, state, sums);
}

typedef struct {
  Real alpha, omega, beta;
  Real ts, tt, ss;
  int turns;  // whether beta holds
} BcgsScalars;

// beta = (next r.r*) / (omega v.r*), where the next r.r* = s.r* - omega t.r*.
// The paper takes s.r* = 0, as it is but for rounding.
FUNCTION BcgsScalars bcgsScalarsOf(Group group, const State* state) {
  Real middle[BCGS_HALF_STEP_SUMS];
  Real last[BCGS_SUMS];
  finishTwoBanks(group, state, MIDDLE_BANK, BCGS_HALF_STEP_SUMS, middle, BCGS_SUMS, last);
  BcgsScalars scalars = {last[BCGS_RHO] / last[BCGS_V_SHADOW],
                         bcgsOmega(middle),
                         0,
                         middle[BCGS_TS],
                         middle[BCGS_TT],
                         middle[BCGS_SS],
                         1};
  if (scalars.omega == 0) return scalars;
  const Real rounding = middle[BCGS_S_SHADOW] / scalars.omega;
  const int isPaper = state->step.options & PAPER_FORM;
  scalars.beta = ((isPaper ? 0 : rounding) - middle[BCGS_T_SHADOW]) / last[BCGS_V_SHADOW];
  scalars.turns = bcgsStepKeeps(middle, LEAST_UNCANCELLED) &&
                  (!isPaper || bcgsDropsLittle(middle, LEAST_UNCANCELLED));
  return scalars;
}

// x += alpha p^ + omega s^,  r = s - omega t,  p = r + beta (p - omega v);  sums r.r*, r.r
FUNCTION void updateBcgsRows(const State* state, BcgsScalars scalars, Rows rows, Pack* sums) {
  const int options = state->step.options;
  const Real alpha = scalars.alpha, omega = scalars.omega, beta = scalars.beta;
  GLOBAL Real* r = vectorOf(state, BCGS_R);
  GLOBAL const Real* p = vectorOf(state, BCGS_P);
  GLOBAL const Real* pHat = options & APPLIES_RIGHT ? vectorOf(state, BCGS_P_HAT) : p;
  GLOBAL const Real* sHat = options & APPLIES_RIGHT ? vectorOf(state, BCGS_S_HAT) : r;
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    const Pack move =
        mulAdd(broadcast(alpha), loadPack(pHat + i), broadcast(omega) * loadPack(sHat + i));
    const Pack xi = loadRows(state->x, i, rows.end) +
                    scaledIf(options & SCALES_RIGHT, state->diagonal, i, move);
    const Pack ri =
        mulAdd(broadcast(-omega), loadPack(vectorOf(state, BCGS_T) + i), loadPack(r + i));
    const Pack kept =
        mulAdd(broadcast(-omega), loadPack(vectorOf(state, BCGS_V) + i), loadPack(p + i));
    sums[BCGS_RHO] = mulAdd(ri, loadPack(vectorOf(state, BCGS_SHADOW) + i), sums[BCGS_RHO]);
    sums[BCGS_NORM] = mulAdd(ri, ri, sums[BCGS_NORM]);
    storeRows(state->x, i, rows.end, xi);
    storePack(r + i, ri);
    storeWithHat(state, BCGS_P, BCGS_P_HAT, i,
                 scalars.turns ? mulAdd(broadcast(beta), kept, ri) : kept);
  }
  sums[SUM_UNTURNED] = broadcast(scalars.turns ? 0 : 1);
  sums[BCGS_SHOWN_TS] = broadcast(scalars.ts);
  sums[BCGS_SHOWN_TT] = broadcast(scalars.tt);
  sums[BCGS_SHOWN_SS] = broadcast(scalars.ss);
  // With omega = 0, r.r* = s.r* is rounding alone. Zero shows the breakdown.
  if (omega == 0) sums[BCGS_RHO] = broadcast(0);
}

FUNCTION void updateBcgs(Group group, const State* state) {
  Pack sums[BCGS_UPDATE_SUMS];
  clearSums(sums, BCGS_UPDATE_SUMS);
  updateBcgsRows(state, bcgsScalarsOf(group, state), ownRows(group, state->grid), sums);
  publishRange(group, state, sums, 0, BCGS_UPDATE_SUMS);
}

// v = Kp;  sum v.r*
FUNCTION void multiplyDirectionRows(Group group, const State* state, const Product* a, Rows own,
                                    Pack* sums) {
  GLOBAL Real* v = vectorOf(state, BCGS_V);
  for (Rows rows = noRowsYet(own); multiplyNext(group, a, own, &rows, v);) {
    for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
      sums[BCGS_V_SHADOW] = mulAdd(scaleProduct(state, v, i),
                                   loadPack(vectorOf(state, BCGS_SHADOW) + i), sums[BCGS_V_SHADOW]);
    }
  }
}

FUNCTION void multiplyDirection(Group group, const State* state, const Product* a) {
  Pack sums[BCGS_SUMS];
  clearSums(sums, BCGS_SUMS);
  multiplyDirectionRows(group, state, a, ownRows(group, state->grid), sums);
  publishRange(group, state, sums, BCGS_UPDATE_SUMS, BCGS_SUMS);
}

// r* = p = r = Dr;  sums r.r*, r.r
KERNEL void bcgsStart(Group group, Grid grid, Step step, GLOBAL Real* work,
                      GLOBAL const Real* diagonal, GLOBAL Real* x, GLOBAL Real* ledger) {
  const State state = stateOf(grid, step, work, diagonal, x, ledger);
  const Rows rows = ownRows(group, grid);
  Pack sums[BCGS_UPDATE_SUMS];
  clearSums(sums, BCGS_UPDATE_SUMS);
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    const Pack ri = scaleProduct(&state, vectorOf(&state, BCGS_R), i);
    storePack(vectorOf(&state, BCGS_SHADOW) + i, ri);
    storeWithHat(&state, BCGS_P, BCGS_P_HAT, i, ri);
    sums[BCGS_NORM] = mulAdd(ri, ri, sums[BCGS_NORM]);
  }
  sums[BCGS_RHO] = sums[BCGS_NORM];
  publishRange(group, &state, sums, 0, BCGS_UPDATE_SUMS);
}

KERNEL void bcgsHalfStep(Group group, Grid grid, Step step, GLOBAL Real* work,
                         GLOBAL const Real* diagonal, GLOBAL Real* x, GLOBAL Real* ledger) {
  const State state = stateOf(grid, step, work, diagonal, x, ledger);
  takeHalfStep(group, &state);
}

KERNEL void bcgsMultiplyHalfStep(Group group, Grid grid, Step step, GLOBAL Real* work,
                                 GLOBAL const Real* diagonal, GLOBAL Real* x, GLOBAL Real* ledger,
                                 Layout layout, GLOBAL const Real* values,
                                 GLOBAL const int* indices, GLOBAL const Real* source) {
  const State state = stateOf(grid, step, work, diagonal, x, ledger);
  const Product a = productOf(layout, values, indices, source);
  if (iterationRuns(&state)) multiplyHalfStep(group, &state, &a);
}

KERNEL void bcgsUpdate(Group group, Grid grid, Step step, GLOBAL Real* work,
                       GLOBAL const Real* diagonal, GLOBAL Real* x, GLOBAL Real* ledger) {
  const State state = stateOf(grid, step, work, diagonal, x, ledger);
  if (iterationRuns(&state)) updateBcgs(group, &state);
}

KERNEL void bcgsMultiplyDirection(Group group, Grid grid, Step step, GLOBAL Real* work,
                                  GLOBAL const Real* diagonal, GLOBAL Real* x, GLOBAL Real* ledger,
                                  Layout layout, GLOBAL const Real* values,
                                  GLOBAL const int* indices, GLOBAL const Real* source) {
  const State state = stateOf(grid, step, work, diagonal, x, ledger);
  const Product a = productOf(layout, values, indices, source);
  if (iterationRuns(&state)) multiplyDirection(group, &state, &a);
}

// p = r + beta p, with beta from the recomputed r.r*, where the update left p - omega v
KERNEL void bcgsTurn(Group group, Grid grid, Step step, GLOBAL Real* work,
                     GLOBAL const Real* diagonal, GLOBAL Real* x, GLOBAL Real* ledger) {
  const State state = stateOf(grid, step, work, diagonal, x, ledger);
  const BcgsScalars scalars = bcgsScalarsOf(group, &state);
  Real next[BCGS_UPDATE_SUMS];
  Real last[BCGS_UPDATE_SUMS];
  syncGroup();
  finishTwoBanks(group, &state, step.bank, BCGS_UPDATE_SUMS, next, BCGS_UPDATE_SUMS, last);
  const Pack beta = broadcast(next[BCGS_RHO] / last[BCGS_RHO] * (scalars.alpha / scalars.omega));
  const Rows rows = ownRows(group, grid);
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    storeWithHat(&state, BCGS_P, BCGS_P_HAT, i,
                 mulAdd(beta, loadPack(vectorOf(&state, BCGS_P) + i),
                        loadPack(vectorOf(&state, BCGS_R) + i)));
  }
}

// A block of iterations, for a grid of one group.
ONE_GROUP_KERNEL void bcgsIterate(Group group, Grid grid, Step step, GLOBAL Real* work,
                                  GLOBAL const Real* diagonal, GLOBAL Real* x, GLOBAL Real* ledger,
                                  Layout layout, GLOBAL const Real* values,
                                  GLOBAL const int* indices, GLOBAL const Real* source) {
  State state = stateOf(grid, step, work, diagonal, x, ledger);
  Product a = productOf(layout, values, indices, source);
  const int scalesRight = step.options & SCALES_RIGHT;
  while (state.step.slot < step.iterations && takeHalfStep(group, &state)) {
    syncGroup();
    a.x = vectorOf(&state, scalesRight ? BCGS_S_HAT : BCGS_R);
    multiplyHalfStep(group, &state, &a);
    syncGroup();
    updateBcgs(group, &state);
    syncGroup();
    a.x = vectorOf(&state, scalesRight ? BCGS_P_HAT : BCGS_P);
    multiplyDirection(group, &state, &a);
    moveToNextIteration(&state);
  }
}
