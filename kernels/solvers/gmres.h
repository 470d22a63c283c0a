// A step of GMRES on the preconditioned operator K. V is the basis so far, and u the next vector:
// projected once, and not yet normalised. With s = V'u and z = V'w, where w = Ku:
//
//   alpha^2 = u.u - s.s        v = (u - Vs) / alpha
//   tau = (u.w - s.z) / alpha  next u = (w - Vz - tau v) / alpha
//
// This is delayed reorthogonalisation (DCGS2, arXiv 2104.01253); s = 0 gives classical
// Gram-Schmidt. The paper's simpler GMRES has s = 0, and does not project against v_0.
// A step reads A once and the basis twice.
// Saad's flexible GMRES keeps each Mu beside its u, and moves x along those, so M may change.
#if defined(SOLVER_LISTING)

// With PAPER_FORM, Algorithm 6 of Rupp et al.
// clang-format off
FUSED_SEQUENCE(gmresStep,
  THEN(gmresMultiply)        // w = Ku;  partial sums of V'u, V'w, u.w
  THEN(gmresFinishDots)      // their totals
  THEN(gmresOrthogonalise))  // v = (u - Vs) / alpha,  next u = (w - Vz - tau v) / alpha;  sum u.u
// clang-format on

PASS(gmresScale, sumsIn(MIDDLE_BANK, 0, GMRES_PAIRS))
PRODUCT(gmresMultiply, gmresOperands(step), BASIS_SWEEP_ROWS, noSums())
SUMMARY(gmresFinishDots)
UPDATE(gmresOrthogonalise, Projection, takeProjection, sumsIn(MIDDLE_BANK, 0, GMRES_PAIRS))
PASS(gmresCombine, noSums())

#elif defined(SOLVER_NAMES)

enum {
  REORTHOGONALISE = OWN_OPTIONS,  // each vector is projected a second time, one step late
  ADDS_X = 2 * OWN_OPTIONS,       // for gmresCombine()
  OVERWRITES_X = 4 * OWN_OPTIONS,
  FLEXIBLE = 8 * OWN_OPTIONS
};

// In step j = step.column, the basis has v_0 .. v_j-1, and then u, which will become v_j.
enum { GMRES_TEMP, GMRES_HAT, GMRES_BASIS };
// A record holds u.u and v_0.u from the bank, then the pairs v_i.u and v_i.w for i <= j.
enum { GMRES_NORM, GMRES_XI, GMRES_PAIRS };

// If FLEXIBLE, each vector of the basis is followed by M times it.
ANYWHERE int basisSpacing(int options) { return options & FLEXIBLE ? 2 : 1; }
ANYWHERE int basisAt(int options, int index) { return GMRES_BASIS + basisSpacing(options) * index; }

ANYWHERE Operands gmresOperands(Step step) {
  const int u = basisAt(step.options, step.column);
  return byBoth(u, step.options & FLEXIBLE ? u + 1 : GMRES_HAT, GMRES_TEMP,
                basisAt(step.options, step.column + 1));
}

#elif defined(SOLVER_STAGES)

FUNCTION GLOBAL Real* basisVector(const State* state, int index) {
  return vectorOf(state, basisAt(state->step.options, index));
}

// u *= step.factor, and a residual is first scaled by D;  sum u.u
FUNCTION void gmresScale(const State* state, Rows rows, Pack* sums) {
  const int vector = basisAt(state->step.options, state->step.column);
  const int side = state->step.options & FIRST_DIRECTION ? SCALES_LEFT : 0;
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    const Pack u =
        broadcast(state->step.factor) * scaledOn(side, state, i, packOf(state, vector, i));
    storeWithHat(state, vector, GMRES_HAT, i, u);
    addProducts(sums + GMRES_NORM, u, u);
  }
}

// One item's share of v_i.u, if `withU`, and of v_i.w, for BASIS_BLOCK vectors from `first`. So u
// and w are loaded once for them all.
FUNCTION void takeBasisDots(const State* state, Rows rows, int first, int withU, Real* pairs) {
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
  FOR_BATCHES(rows.begin + itemIndex() % TEAM_SIZE * LANES, end, TEAM_SIZE * LANES) {
    Pack us[LOAD_BATCH], ws[LOAD_BATCH], vs[LOAD_BATCH][BASIS_BLOCK];
    FOR_STEPS {
      us[b] = withU ? loadPack(u + stepIndex) : broadcast(0);
      ws[b] = loadPack(w + stepIndex);
      UNROLLED
      for (int j = 0; j < BASIS_BLOCK; ++j) vs[b][j] = loadPack(v[j] + stepIndex);
    }
    FOR_STEPS {
      UNROLLED
      for (int j = 0; j < BASIS_BLOCK; ++j) {
        const Pack vi = orZero(isStep, vs[b][j]);
        if (withU) withUs[j] = mulAdd(vi, us[b], withUs[j]);
        withWs[j] = mulAdd(vi, ws[b], withWs[j]);
      }
    }
  }
  UNROLLED
  for (int b = 0; b < BASIS_BLOCK; ++b) {
    pairs[2 * b] = withU ? sumLanes(withUs[b]) : 0;
    pairs[2 * b + 1] = sumLanes(withWs[b]);
  }
}

// Adds these rows' share to the group's partial sums. Each team takes its own vectors.
FUNCTION void addBasisDots(const State* state, Rows rows, GLOBAL Real* pairs) {
  const int column = state->step.column;
  for (int batch = 0; batch <= column; batch += TEAMS * BASIS_BLOCK) {
    const int first = batch + itemIndex() / TEAM_SIZE * BASIS_BLOCK;
    Real dots[2 * BASIS_BLOCK];
    if (state->step.options & REORTHOGONALISE) {
      takeBasisDots(state, rows, first, 1, dots);
    } else {
      takeBasisDots(state, rows, first, 0, dots);
    }
    teamSums(state->group, dots, 2 * BASIS_BLOCK, TEAM_SIZE);
    UNROLLED
    for (int s = 0; s < 2 * BASIS_BLOCK; ++s) {
      if (itemIndex() % TEAM_SIZE == 0 && first + s / 2 <= column) pairs[2 * first + s] += dots[s];
    }
  }
}

FUNCTION void gmresMultiply(const State* state, Rows rows, Pack* sums) {
  (void)sums;
  const Step step = state->step;
  GLOBAL Real* pairs =
      state->ledger + step.partialsAt + (Offset)groupIndex(state->group) * step.pitch;
  const int stale = rows.begin == groupRowsOf(state).begin ? 2 * (step.column + 1) : 0;
  for (int s = itemIndex(); s < stale; s += GROUP_SIZE) pairs[s] = 0;
  if (step.options & SCALES_LEFT) {
    for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
      scaleProduct(state, basisAt(step.options, step.column + 1), i);
    }
  }
  syncGroup();
  addBasisDots(state, rows, pairs);
}

// Totals the step's sums into its record, a team to a sum.
FUNCTION void gmresFinishDots(const State* state) {
  const Step step = state->step;
  const int count = GMRES_PAIRS + 2 * (step.column + 1);
  for (int first = groupIndex(state->group) * TEAMS; first < count;
       first += step.summaryGroups * TEAMS) {
    const int s = first + itemIndex() / TEAM_SIZE;
    const int isPair = s >= GMRES_PAIRS;
    const int groups = state->grid.groups;
    GLOBAL const Real* parts = isPair
                                   ? state->ledger + step.partialsAt - GMRES_PAIRS + s
                                   : bankOf(state, MIDDLE_BANK) + partAt(LANES == 1, groups, 0, s);
    const Real total = teamTotal(state->group, parts, s < count ? groups : 0,
                                 isPair ? step.pitch : partAt(LANES == 1, groups, 1, 0));
    if (s < count && itemIndex() % TEAM_SIZE == 0) state->ledger[step.recordAt + s] = total;
  }
}

typedef struct {
  Real scale;  // 1 / alpha
  Real tau;
} Projection;

FUNCTION int takeProjection(const State* state, Projection* projection) {
  const Step step = state->step;
  GLOBAL const Real* record = state->ledger + step.recordAt;
  GLOBAL const Real* pairs = record + GMRES_PAIRS;
  Real uu = record[GMRES_NORM];
  Real uw = pairs[2 * step.column + 1];
  for (int k = 0; step.options & REORTHOGONALISE && k < step.column; ++k) {
    uu -= pairs[2 * k] * pairs[2 * k];
    uw -= pairs[2 * k] * pairs[2 * k + 1];
  }
  projection->scale = uu > 0 ? 1 / squareRoot(uu) : 0;  // else u was in the span: the host stops
  projection->tau = step.options & PAPER_FORM && step.column == 0 ? 0 : uw * projection->scale;
  return 1;
}

// PACK_BLOCK packs, from a place in a vector of the basis on
FUNCTION void loadBasisPacks(const State* state, int index, Offset at, Pack* packs) {
  UNROLLED
  for (int j = 0; j < PACK_BLOCK; ++j)
    packs[j] = loadPack(basisVector(state, index) + at + j * LANES);
}
FUNCTION void addMultiples(Pack* sums, Real factor, const Pack* packs) {
  UNROLLED
  for (int j = 0; j < PACK_BLOCK; ++j) addProducts(sums + j, broadcast(factor), packs[j]);
}

// Turns u into v and w into the next u, for PACK_BLOCK packs from `row`.
FUNCTION void orthogonalisePacks(const State* state, int row, int withU, Projection projection,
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
  FOR_BATCHES(paperForm ? 1 : 0, column, 1) {
    Pack vk[LOAD_BATCH][PACK_BLOCK];
    Real s[LOAD_BATCH], z[LOAD_BATCH];
    FOR_STEPS {
      loadBasisPacks(state, stepIndex, row, vk[b]);
      s[b] = pairs[2 * stepIndex];
      z[b] = pairs[2 * stepIndex + 1];
    }
    FOR_STEPS {
      if (withU) addMultiples(vs, isStep ? s[b] : 0, vk[b]);
      addMultiples(vz, isStep ? z[b] : 0, vk[b]);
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
    storeWithHat(state, basisAt(state->step.options, column + 1), GMRES_HAT, i, next);
    addProducts(sums + GMRES_NORM, next, next);
    if (paperForm) addProducts(sums + GMRES_XI, loadPack(basisVector(state, 0) + i), next);
  }
}

// The paper's form also sums v_0.u.
FUNCTION void gmresOrthogonalise(const State* state, Projection projection, Rows rows, Pack* sums) {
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

// D V y, or if FLEXIBLE M V y, with y in the step's record. It may add x to that, and go to x or
// else to GMRES_TEMP.
FUNCTION void gmresCombine(const State* state, Rows rows, Pack* sums) {
  const Step step = state->step;
  GLOBAL Real* target = step.options & OVERWRITES_X ? state->x : vectorOf(state, GMRES_TEMP);
  const Offset beside = step.options & FLEXIBLE ? state->grid.stride : 0;
  for (int row = firstPack(rows); row < rows.end; row += PACK_STEP * PACK_BLOCK) {
    clearSums(sums, PACK_BLOCK);
    FOR_BATCHES(0, step.column, 1) {
      Pack vk[LOAD_BATCH][PACK_BLOCK];
      Real y[LOAD_BATCH];
      FOR_STEPS {
        loadBasisPacks(state, stepIndex, beside + row, vk[b]);
        y[b] = state->ledger[step.recordAt + stepIndex];
      }
      FOR_STEPS addMultiples(sums, isStep ? y[b] : 0, vk[b]);
    }
    UNROLLED
    for (int b = 0; b < PACK_BLOCK; ++b) {
      const int i = row + b * LANES;
      const Pack move = scaledOn(SCALES_RIGHT, state, i, sums[b]);
      storeRows(target, i, rows.end,
                step.options & ADDS_X ? loadRows(state->x, i, rows.end) + move : move);
    }
  }
}

#endif
