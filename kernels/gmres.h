// A step of GMRES on the preconditioned operator K. V is the basis so far, and u the next vector:
// projected once, and not yet normalised. With s = V'u and z = V'w, where w = Ku:
//
//   alpha^2 = u.u - s.s        v = (u - Vs) / alpha
//   tau = (u.w - s.z) / alpha  next u = (w - Vz - tau v) / alpha
//
// This is delayed reorthogonalisation (DCGS2, arXiv 2104.01253); s = 0 gives classical
// Gram-Schmidt. The paper's simpler GMRES has s = 0, and does not project against v_0.
// A step reads A once and the basis twice.

typedef struct {
  Grid grid;
  GmresStep step;
  GLOBAL Real* work;
  GLOBAL const Real* diagonal;
  GLOBAL Real* ledger;
} GmresState;

FUNCTION GmresState gmresStateOf(Grid grid, GmresStep step, GLOBAL Real* work,
                                 GLOBAL const Real* diagonal, GLOBAL Real* ledger) {
  const GmresState state = {grid, step, work, diagonal, ledger};
  return state;
}

FUNCTION GLOBAL Real* basisVector(const GmresState* state, int index) {
  return workVector(state->work, state->grid, GMRES_BASIS + index);
}

// Stores a row of u, and of Du where the product will look if D is fused on the right.
FUNCTION void storeNextVector(const GmresState* state, GLOBAL Real* u, int row, Pack value) {
  storePack(u + row, value);
  if (state->step.options & SCALES_RIGHT) {
    storePack(workVector(state->work, state->grid, GMRES_HAT) + row,
              loadEntries(state->diagonal + row) * value);
  }
}

// One item's share of v_i.u, if `withU`, and of v_i.w, for BASIS_BLOCK vectors from `first`. So u
// and w are loaded once for them all.
FUNCTION void takeBasisDots(const GmresState* state, Rows rows, int first, int withU, Real* pairs) {
  const int column = state->step.column;
  GLOBAL const Real* u = basisVector(state, column);
  GLOBAL const Real* w = basisVector(state, column + 1);
  GLOBAL const Real* v[BASIS_BLOCK];
  UNROLLED
  for (int b = 0; b < BASIS_BLOCK; ++b)
    v[b] = first + b < column ? basisVector(state, first + b) : u;
  Pack withUs[BASIS_BLOCK];
  Pack withWs[BASIS_BLOCK];
  clearSums(withUs, BASIS_BLOCK);
  clearSums(withWs, BASIS_BLOCK);
  const int end = first <= column ? rows.end : 0;
  for (int i = rows.begin + itemIndex() % TEAM_SIZE * LANES; i < end; i += TEAM_SIZE * LANES) {
    UNROLLED
    for (int b = 0; b < BASIS_BLOCK; ++b) {
      const Pack vi = loadPack(v[b] + i);
      if (withU) withUs[b] = mulAdd(vi, loadPack(u + i), withUs[b]);
      withWs[b] = mulAdd(vi, loadPack(w + i), withWs[b]);
    }
  }
  UNROLLED
  for (int b = 0; b < BASIS_BLOCK; ++b) {
    pairs[2 * b] = withU ? sumLanes(withUs[b]) : 0;
    pairs[2 * b + 1] = sumLanes(withWs[b]);
  }
}

// Adds these rows' share to the group's partial sums. Each team takes its own vectors.
FUNCTION void addBasisDots(Group group, const GmresState* state, Rows rows, GLOBAL Real* pairs) {
  const int column = state->step.column;
  for (int batch = 0; batch <= column; batch += TEAMS * BASIS_BLOCK) {
    const int first = batch + itemIndex() / TEAM_SIZE * BASIS_BLOCK;
    Real dots[2 * BASIS_BLOCK];
    if (state->step.options & REORTHOGONALISE) {
      takeBasisDots(state, rows, first, 1, dots);
    } else {
      takeBasisDots(state, rows, first, 0, dots);
    }
    teamSums(group, dots, 2 * BASIS_BLOCK, TEAM_SIZE);
    UNROLLED
    for (int s = 0; s < 2 * BASIS_BLOCK; ++s) {
      if (itemIndex() % TEAM_SIZE == 0 && first + s / 2 <= column) pairs[2 * first + s] += dots[s];
    }
  }
}

// Returns the group's partial sums, which it has set to zero.
FUNCTION GLOBAL Real* clearOwnPairs(Group group, const GmresState* state) {
  const GmresStep step = state->step;
  GLOBAL Real* pairs = state->ledger + step.partialsAt + (Offset)groupIndex(group) * step.pitch;
  for (int s = itemIndex(); s < 2 * (step.column + 1); s += GROUP_SIZE) pairs[s] = 0;
  return pairs;
}

// w = Ku;  sums v_i.u and v_i.w, for the basis and u itself
FUNCTION void multiplyGmresRows(Group group, const GmresState* state, const Product* a, Rows rows,
                                GLOBAL Real* pairs) {
  GLOBAL Real* w = basisVector(state, state->step.column + 1);
  multiplyRows(group, a, rows, w);
  if (state->step.options & SCALES_LEFT) {
    for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
      storePack(w + i, loadEntries(state->diagonal + i) * loadPack(w + i));
    }
  }
  syncGroup();
  addBasisDots(group, state, rows, pairs);
}

FUNCTION void multiplyGmres(Group group, const GmresState* state, const Product* a) {
  GLOBAL Real* pairs = clearOwnPairs(group, state);
  const Rows own = ownRows(group, state->grid);
  for (int begin = own.begin; begin < own.end; begin += BASIS_SWEEP_ROWS) {
    multiplyGmresRows(group, state, a, rowsFrom(begin, BASIS_SWEEP_ROWS, own.end), pairs);
  }
}

// Totals the step's sums into its record, a team to a sum.
FUNCTION void finishGmresDots(Group group, const GmresState* state) {
  const GmresStep step = state->step;
  const int count = GMRES_PAIRS + 2 * (step.column + 1);
  for (int first = groupIndex(group) * TEAMS; first < count;
       first += step.finishingGroups * TEAMS) {
    const int s = first + itemIndex() / TEAM_SIZE;
    const int isPair = s >= GMRES_PAIRS;
    const Real total =
        teamTotal(group, state->ledger + (isPair ? step.partialsAt + s - GMRES_PAIRS : s),
                  s < count ? state->grid.groups : 0, isPair ? step.pitch : MAX_SUMS);
    if (s < count && itemIndex() % TEAM_SIZE == 0) state->ledger[step.recordAt + s] = total;
  }
}

typedef struct {
  Real scale;  // 1 / alpha
  Real tau;
} Projection;

FUNCTION Projection projectionOf(const GmresState* state) {
  const GmresStep step = state->step;
  GLOBAL const Real* record = state->ledger + step.recordAt;
  GLOBAL const Real* pairs = record + GMRES_PAIRS;
  Real uu = record[GMRES_NORM];
  Real uw = pairs[2 * step.column + 1];
  for (int k = 0; step.options & REORTHOGONALISE && k < step.column; ++k) {
    uu -= pairs[2 * k] * pairs[2 * k];
    uw -= pairs[2 * k] * pairs[2 * k + 1];
  }
  const Real scale = uu > 0 ? 1 / squareRoot(uu) : 0;  // else u was in the span: the host stops
  const Projection projection = {scale,
                                 step.options & PAPER_FORM && step.column == 0 ? 0 : uw * scale};
  return projection;
}

// Turns u into v and w into the next u, for PACK_BLOCK packs from `row`.
FUNCTION void orthogonalisePacks(const GmresState* state, int row, int withU, Projection projection,
                                 Pack* sums) {
  const int column = state->step.column;
  const int paperForm = state->step.options & PAPER_FORM;
  GLOBAL const Real* pairs = state->ledger + state->step.recordAt + GMRES_PAIRS;
  GLOBAL Real* u = basisVector(state, column);
  GLOBAL Real* w = basisVector(state, column + 1);
  Pack vs[PACK_BLOCK];
  Pack vz[PACK_BLOCK];
  clearSums(vs, PACK_BLOCK);
  clearSums(vz, PACK_BLOCK);
  for (int k = paperForm ? 1 : 0; k < column; ++k) {
    UNROLLED
    for (int b = 0; b < PACK_BLOCK; ++b) {
      const Pack vk = loadPack(basisVector(state, k) + row + b * LANES);
      if (withU) vs[b] = mulAdd(broadcast(pairs[2 * k]), vk, vs[b]);
      vz[b] = mulAdd(broadcast(pairs[2 * k + 1]), vk, vz[b]);
    }
  }
  UNROLLED
  for (int b = 0; b < PACK_BLOCK; ++b) {
    const int i = row + b * LANES;
    const Pack v = broadcast(projection.scale) * mulAdd(broadcast(-1), vs[b], loadPack(u + i));
    const Pack projected = mulAdd(broadcast(-1), vz[b], loadPack(w + i));
    const Pack next =
        broadcast(projection.scale) * mulAdd(broadcast(-projection.tau), v, projected);
    storePack(u + i, v);
    storeNextVector(state, w, i, next);
    sums[GMRES_NORM] = mulAdd(next, next, sums[GMRES_NORM]);
    if (paperForm) {
      sums[GMRES_XI] = mulAdd(loadPack(basisVector(state, 0) + i), next, sums[GMRES_XI]);
    }
  }
}

// v and the next u;  sums u.u, and v_0.u for the paper's form
FUNCTION void orthogonaliseRows(const GmresState* state, Projection projection, Rows rows,
                                Pack* sums) {
  // Last rows first: the dots left those in cache, and the next ones start with the first rows.
  const int lastSweep = (rows.end - rows.begin) / BASIS_SWEEP_ROWS * BASIS_SWEEP_ROWS;
  for (int begin = rows.begin + lastSweep; begin >= rows.begin; begin -= BASIS_SWEEP_ROWS) {
    const Rows sweep = rowsFrom(begin, BASIS_SWEEP_ROWS, rows.end);
    for (int i = firstPack(sweep); i < sweep.end; i += PACK_STEP * PACK_BLOCK) {
      if (state->step.options & REORTHOGONALISE) {
        orthogonalisePacks(state, i, 1, projection, sums);
      } else {
        orthogonalisePacks(state, i, 0, projection, sums);
      }
    }
  }
}

FUNCTION void orthogonaliseGmres(Group group, const GmresState* state) {
  const Projection projection = projectionOf(state);
  Pack sums[GMRES_PAIRS];
  clearSums(sums, GMRES_PAIRS);
  orthogonaliseRows(state, projection, ownRows(group, state->grid), sums);
  publishSums(group, sums, GMRES_PAIRS, ownPart(group, state->ledger));
}

// u = Du, where u holds the residual;  sum u.u
KERNEL void gmresStart(Group group, Grid grid, GmresStep step, GLOBAL Real* work,
                       GLOBAL const Real* diagonal, GLOBAL Real* ledger) {
  const GmresState state = gmresStateOf(grid, step, work, diagonal, ledger);
  GLOBAL Real* u = basisVector(&state, 0);
  const Rows rows = ownRows(group, grid);
  Pack sums[GMRES_PAIRS];
  clearSums(sums, GMRES_PAIRS);
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    const Pack ui = scaledIf(step.options & SCALES_LEFT, diagonal, i, loadPack(u + i));
    storeNextVector(&state, u, i, ui);
    sums[GMRES_NORM] = mulAdd(ui, ui, sums[GMRES_NORM]);
  }
  publishSums(group, sums, GMRES_PAIRS, ownPart(group, ledger));
}

// u *= factor;  sum u.u
KERNEL void gmresScale(Group group, Grid grid, GmresStep step, GLOBAL Real* work,
                       GLOBAL const Real* diagonal, GLOBAL Real* ledger, Real factor) {
  const GmresState state = gmresStateOf(grid, step, work, diagonal, ledger);
  GLOBAL Real* u = basisVector(&state, step.column);
  const Rows rows = ownRows(group, grid);
  Pack sums[GMRES_PAIRS];
  clearSums(sums, GMRES_PAIRS);
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    const Pack ui = broadcast(factor) * loadPack(u + i);
    storeNextVector(&state, u, i, ui);
    sums[GMRES_NORM] = mulAdd(ui, ui, sums[GMRES_NORM]);
  }
  publishSums(group, sums, GMRES_PAIRS, ownPart(group, ledger));
}

KERNEL void gmresMultiplyWithDots(Group group, Grid grid, GmresStep step, GLOBAL Real* work,
                                  GLOBAL const Real* diagonal, GLOBAL Real* ledger, Layout layout,
                                  GLOBAL const Real* values, GLOBAL const int* indices,
                                  GLOBAL const Real* source) {
  const GmresState state = gmresStateOf(grid, step, work, diagonal, ledger);
  const Product a = productOf(layout, values, indices, source);
  multiplyGmres(group, &state, &a);
}

KERNEL void gmresFinishDots(Group group, Grid grid, GmresStep step, GLOBAL Real* work,
                            GLOBAL const Real* diagonal, GLOBAL Real* ledger) {
  const GmresState state = gmresStateOf(grid, step, work, diagonal, ledger);
  finishGmresDots(group, &state);
}

KERNEL void gmresOrthogonalise(Group group, Grid grid, GmresStep step, GLOBAL Real* work,
                               GLOBAL const Real* diagonal, GLOBAL Real* ledger) {
  const GmresState state = gmresStateOf(grid, step, work, diagonal, ledger);
  orthogonaliseGmres(group, &state);
}

// A block of steps, for a grid of one group.
ONE_GROUP_KERNEL void gmresIterate(Group group, Grid grid, GmresStep step, GLOBAL Real* work,
                                   GLOBAL const Real* diagonal, GLOBAL Real* ledger, Layout layout,
                                   GLOBAL const Real* values, GLOBAL const int* indices,
                                   GLOBAL const Real* source, int steps) {
  GmresState state = gmresStateOf(grid, step, work, diagonal, ledger);
  Product a = productOf(layout, values, indices, source);
  for (; steps > 0; --steps, ++state.step.column, state.step.recordAt += step.pitch) {
    if (!(step.options & SCALES_RIGHT)) a.x = basisVector(&state, state.step.column);
    multiplyGmres(group, &state, &a);
    syncGroup();
    finishGmresDots(group, &state);
    syncGroup();
    orthogonaliseGmres(group, &state);
    syncGroup();
  }
}

// target = base + D V y, with y in the step's record. Without a base, target = V y.
KERNEL void gmresCombine(Group group, Grid grid, GmresStep step, GLOBAL Real* work,
                         GLOBAL const Real* diagonal, GLOBAL Real* ledger, int hasBase,
                         GLOBAL const Real* base, GLOBAL Real* target, Offset targetAt) {
  const GmresState state = gmresStateOf(grid, step, work, diagonal, ledger);
  const Rows rows = ownRows(group, grid);
  for (int row = firstPack(rows); row < rows.end; row += PACK_STEP * PACK_BLOCK) {
    Pack sums[PACK_BLOCK];
    clearSums(sums, PACK_BLOCK);
    for (int k = 0; k < step.column; ++k) {
      UNROLLED
      for (int b = 0; b < PACK_BLOCK; ++b) {
        sums[b] = mulAdd(broadcast(ledger[step.recordAt + k]),
                         loadPack(basisVector(&state, k) + row + b * LANES), sums[b]);
      }
    }
    UNROLLED
    for (int b = 0; b < PACK_BLOCK; ++b) {
      const int i = row + b * LANES;
      const Pack move = scaledIf(step.options & SCALES_RIGHT, diagonal, i, sums[b]);
      storeRows(target + targetAt, i, rows.end,
                hasBase ? loadRows(base, i, rows.end) + move : move);
    }
  }
}
