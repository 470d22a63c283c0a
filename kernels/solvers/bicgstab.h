// BiCGStab on the preconditioned operator K, with shadow residual r*.
#if defined(SOLVER_LISTING)

// Algorithm 4 of Rupp et al.
// clang-format off
FUSED_SEQUENCE(bcgsIteration,
  THEN(bcgsHalfStep)            // s = r - alpha v
  THEN(bcgsMultiplyHalfStep)    // t = Ks;  sums t.s, t.t, t.r*, s.s, s.r*
  THEN(bcgsUpdate)              // x += alpha p + omega s,  r = s - omega t,
                                // p = r + beta (p - omega v);  sums r.r*, r.r
  THEN(bcgsMultiplyDirection))  // v = Kp;  sum v.r*
// clang-format on

PASS(bcgsStart, sumsIn(OWN_BANK, 0, BCGS_UPDATE_SUMS))
UPDATE(bcgsHalfStep, Real, beginBcgsIteration, noSums())
PRODUCT(bcgsMultiplyHalfStep, byBoth(BCGS_R, BCGS_S_HAT, BCGS_TEMP, BCGS_T), SWEEP_ROWS,
        sumsIn(MIDDLE_BANK, 0, BCGS_HALF_STEP_SUMS))
UPDATE(bcgsUpdate, BcgsScalars, predictBcgsScalars, sumsIn(OWN_BANK, 0, BCGS_UPDATE_SUMS))
PRODUCT(bcgsMultiplyDirection, byBoth(BCGS_P, BCGS_P_HAT, BCGS_TEMP, BCGS_V), SWEEP_ROWS,
        sumsIn(OWN_BANK, BCGS_V_SHADOW, BCGS_SUMS))
UPDATE(bcgsTurn, Real, recomputeBcgsBeta, noSums())

#elif defined(SOLVER_NAMES)

// s takes r's place during an iteration. A hat marks a right-preconditioned vector.
enum { BCGS_R, BCGS_SHADOW, BCGS_P, BCGS_V, BCGS_T, BCGS_PLAIN_VECTORS };
enum { BCGS_P_HAT = BCGS_PLAIN_VECTORS, BCGS_S_HAT, BCGS_TEMP, BCGS_VECTORS };
enum {
  BCGS_RHO = PREDICTING_SUMS,
  BCGS_NORM,
  BCGS_SHOWN_TS,  // these three are one and the same multiple of the half step's totals
  BCGS_SHOWN_TT,
  BCGS_SHOWN_SS,
  BCGS_UPDATE_SUMS,
  BCGS_V_SHADOW = BCGS_UPDATE_SUMS,
  BCGS_SUMS
};
enum { BCGS_TS, BCGS_TT, BCGS_T_SHADOW, BCGS_SS, BCGS_S_SHADOW, BCGS_HALF_STEP_SUMS };

// With t = 0 the half step is all there is, and it still has to reach x.
ANYWHERE Real bcgsOmega(const Real* middle) {
  return middle[BCGS_TT] == 0 ? 0 : middle[BCGS_TS] / middle[BCGS_TT];
}

// Whether the next r = s - omega t, and its r.r*, keep this share of their terms.
ANYWHERE int bcgsStepKeeps(const Real* middle, Real share) {
  const Real omega = bcgsOmega(middle);
  const Real rho = middle[BCGS_S_SHADOW] - omega * middle[BCGS_T_SHADOW];
  return middle[BCGS_SS] - omega * middle[BCGS_TS] > share * middle[BCGS_SS] &&
         magnitude(rho) > magnitude(share * middle[BCGS_S_SHADOW]);
}

// Whether s.r*, which the paper takes as zero, is at most this share of omega t.r*.
ANYWHERE int bcgsDropsLittle(const Real* middle, Real share) {
  return magnitude(middle[BCGS_S_SHADOW]) <=
         magnitude(share * bcgsOmega(middle) * middle[BCGS_T_SHADOW]);
}

#elif defined(SOLVER_STAGES)

// r* = p = r = Dr;  sums r.r*, r.r
FUNCTION void bcgsStart(const State* state, Rows rows, Pack* sums) {
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    const Pack r = scaleProduct(state, BCGS_R, i);
    storePack(vectorOf(state, BCGS_SHADOW) + i, r);
    storeWithHat(state, BCGS_P, BCGS_P_HAT, i, r);
    addProducts(sums + BCGS_NORM, r, r);
  }
  sums[BCGS_RHO] = sums[BCGS_NORM];
}

FUNCTION int beginBcgsIteration(const State* state, Real* alpha) {
  Real totals[BCGS_SUMS];
  finishLastBank(state, BCGS_SUMS, totals);
  *alpha = totals[BCGS_RHO] / totals[BCGS_V_SHADOW];
  const int looksRegular = totals[SUM_UNTURNED] == 0 && normGoesOn(state, totals[BCGS_NORM]) &&
                           *alpha != 0 && isFiniteNumber(*alpha);
  return beginIteration(state, totals, BCGS_SUMS, looksRegular);
}

FUNCTION void bcgsHalfStep(const State* state, Real alpha, Rows rows, Pack* sums) {
  (void)sums;
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    const Pack s = mulAdd(broadcast(-alpha), packOf(state, BCGS_V, i), packOf(state, BCGS_R, i));
    storeWithHat(state, BCGS_R, BCGS_S_HAT, i, s);
  }
}

FUNCTION void bcgsMultiplyHalfStep(const State* state, Rows rows, Pack* sums) {
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    const Pack t = scaleProduct(state, BCGS_T, i);
    const Pack s = packOf(state, BCGS_R, i);
    const Pack shadow = packOf(state, BCGS_SHADOW, i);
    addProducts(sums + BCGS_TS, t, s);
    addProducts(sums + BCGS_TT, t, t);
    addProducts(sums + BCGS_T_SHADOW, t, shadow);
    addProducts(sums + BCGS_SS, s, s);
    addProducts(sums + BCGS_S_SHADOW, s, shadow);
  }
}

typedef struct {
  Real alpha, omega, beta;
  Real ts, tt, ss;
  int turns;  // whether beta holds
} BcgsScalars;

// beta = (next r.r*) / (omega v.r*), where the next r.r* = s.r* - omega t.r*.
// The paper takes s.r* = 0, as it is but for rounding.
FUNCTION int predictBcgsScalars(const State* state, BcgsScalars* scalars) {
  Real middle[BCGS_HALF_STEP_SUMS];
  Real last[BCGS_SUMS];
  finishTwoBanks(state, MIDDLE_BANK, BCGS_HALF_STEP_SUMS, middle, BCGS_SUMS, last);
  const Real alpha = last[BCGS_RHO] / last[BCGS_V_SHADOW], omega = bcgsOmega(middle);
  const BcgsScalars known = {alpha, omega, 0, middle[BCGS_TS], middle[BCGS_TT], middle[BCGS_SS], 1};
  *scalars = known;
  if (omega == 0) return 1;
  const int isPaper = state->step.options & PAPER_FORM;
  const Real rounding = isPaper ? 0 : middle[BCGS_S_SHADOW] / omega;
  scalars->beta = (rounding - middle[BCGS_T_SHADOW]) / last[BCGS_V_SHADOW];
  scalars->turns = bcgsStepKeeps(middle, LEAST_UNCANCELLED) &&
                   (!isPaper || bcgsDropsLittle(middle, LEAST_UNCANCELLED));
  return 1;
}

FUNCTION void bcgsUpdate(const State* state, BcgsScalars scalars, Rows rows, Pack* sums) {
  const int hasHats = state->step.options & APPLIES_RIGHT;
  const Real alpha = scalars.alpha, omega = scalars.omega, beta = scalars.beta;
  GLOBAL const Real* pHat = vectorOf(state, hasHats ? (int)BCGS_P_HAT : BCGS_P);
  GLOBAL const Real* sHat = vectorOf(state, hasHats ? (int)BCGS_S_HAT : BCGS_R);
  NOT_UNROLLED
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    const Pack move =
        mulAdd(broadcast(alpha), loadPack(pHat + i), broadcast(omega) * loadPack(sHat + i));
    const Pack x = loadRows(state->x, i, rows.end) + scaledOn(SCALES_RIGHT, state, i, move);
    const Pack r = mulAdd(broadcast(-omega), packOf(state, BCGS_T, i), packOf(state, BCGS_R, i));
    const Pack kept = mulAdd(broadcast(-omega), packOf(state, BCGS_V, i), packOf(state, BCGS_P, i));
    addProducts(sums + BCGS_RHO, r, packOf(state, BCGS_SHADOW, i));
    addProducts(sums + BCGS_NORM, r, r);
    storeRows(state->x, i, rows.end, x);
    storePack(vectorOf(state, BCGS_R) + i, r);
    storeWithHat(state, BCGS_P, BCGS_P_HAT, i,
                 scalars.turns ? mulAdd(broadcast(beta), kept, r) : kept);
  }
  sums[SUM_UNTURNED] = broadcast(scalars.turns ? 0 : 1);
  sums[BCGS_SHOWN_TS] = broadcast(scalars.ts);
  sums[BCGS_SHOWN_TT] = broadcast(scalars.tt);
  sums[BCGS_SHOWN_SS] = broadcast(scalars.ss);
  // With omega = 0, r.r* = s.r* is rounding alone. Zero shows the breakdown.
  if (omega == 0) sums[BCGS_RHO] = broadcast(0);
}

FUNCTION void bcgsMultiplyDirection(const State* state, Rows rows, Pack* sums) {
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    const Pack v = scaleProduct(state, BCGS_V, i);
    addProducts(sums + BCGS_V_SHADOW, v, packOf(state, BCGS_SHADOW, i));
  }
}

FUNCTION int recomputeBcgsBeta(const State* state, Real* beta) {
  BcgsScalars scalars;
  predictBcgsScalars(state, &scalars);
  Real next[BCGS_UPDATE_SUMS];
  Real last[BCGS_UPDATE_SUMS];
  syncGroup();
  finishTwoBanks(state, state->step.bank, BCGS_UPDATE_SUMS, next, BCGS_UPDATE_SUMS, last);
  *beta = next[BCGS_RHO] / last[BCGS_RHO] * (scalars.alpha / scalars.omega);
  return 1;
}

// p = r + beta p, where the update has left p - omega v
FUNCTION void bcgsTurn(const State* state, Real beta, Rows rows, Pack* sums) {
  (void)sums;
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    storeWithHat(state, BCGS_P, BCGS_P_HAT, i,
                 mulAdd(broadcast(beta), packOf(state, BCGS_P, i), packOf(state, BCGS_R, i)));
  }
}

#endif
