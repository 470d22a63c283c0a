// Paige and Saunders's MINRES, for a symmetric A and a positive definite preconditioner M.
// Lanczos yields r_k, with beta_k^2 = r_k.Mr_k and v_k = Mr_k / beta_k. Rotations keep its
// tridiagonal matrix in the form QR, and x moves along the columns w of V R^-1.
// An iteration reads A once, and reads or writes a vector 17 times.
#if defined(SOLVER_LISTING)

// clang-format off
FUSED_SEQUENCE(minresIteration,
  THEN(minresLanczos)    // next r = q - (alpha / beta) r - (beta / last beta) last r;  sum r.Dr
  THEN(minresUpdate)     // w = (v - delta w' - epsilon w'') / gamma,  x += tau w,  v = Dr / beta
  THEN(minresMultiply))  // q = Av;  sums v.q and v.(last r), for alpha
// The same, around an M that is applied between the launches
SEQUENCE(minresSplitIteration,
  THEN(minresLanczos) THEN(minresPrecondition) THEN(minresUpdate) THEN(minresMultiply))
// clang-format on

PASS(minresStart, sumsIn(OWN_BANK, 0, MINRES_RR))
UPDATE(minresLanczos, LanczosScalars, beginMinresIteration, sumsIn(OWN_BANK, 0, MINRES_RR))
PRODUCT(minresPrecondition, byPreconditioner(MINRES_R + step.bank, MINRES_Q), SWEEP_ROWS,
        sumsIn(OWN_BANK, 0, MINRES_RR))
UPDATE(minresUpdate, MinresMove, takeMinresMove, sumsIn(OWN_BANK, MINRES_RR, MINRES_VQ))
PRODUCT(minresMultiply, byMatrix(MINRES_V, MINRES_Q), SWEEP_ROWS,
        sumsIn(OWN_BANK, MINRES_VQ, MINRES_SUMS))

#elif defined(SOLVER_NAMES)

// There are two of r and of w: the newer is that of step.bank. An applied M leaves z = Mr in q.
// The residual b - Ax is kept only for PLAIN_NORM.
enum { MINRES_R, MINRES_W = 2, MINRES_V = 4, MINRES_Q, MINRES_RESIDUAL, MINRES_VECTORS };
enum { MINRES_RZ, MINRES_ZZ, MINRES_RR, MINRES_VQ, MINRES_VR, MINRES_SUMS };

// What an iteration leaves for the next
typedef struct {
  Real beta, ratio;        // ratio = beta / last beta
  Real cosine, sine;       // the last rotation,
  Real deltaBar, epsilon;  // and what it made of the next column
  Real phi;                // the residual's norm in M
} MinresCarry;

// w = overGamma (v - delta w' - epsilon w''),  x += tau w,  v = overBeta z,
// residual = keep residual + gain r
typedef struct {
  Real delta, epsilon, overGamma, tau, overBeta, keep, gain;
  MinresCarry carry;
} MinresMove;

ANYWHERE Real inverseOrZero(Real a) { return a > 0 ? 1 / a : 0; }

ANYWHERE Real minresAlpha(MinresCarry last, const Real* sums) {
  return sums[MINRES_VQ] - last.ratio * sums[MINRES_VR];
}

ANYWHERE MinresMove firstMinresMove(Real rz) {
  const Real beta = squareRoot(magnitude(rz));
  const MinresMove move = {0, 0, 0, 0, inverseOrZero(beta), 0, 1, {beta, 0, -1, 0, 0, 0, beta}};
  return move;
}

// Rotates the column (last beta, alpha, beta) into (epsilon, delta, gamma).
ANYWHERE MinresMove nextMinresMove(MinresCarry last, Real alpha, Real rz) {
  const Real beta = squareRoot(magnitude(rz));
  const Real gammaBar = last.sine * last.deltaBar - last.cosine * alpha;
  const Real overGamma = inverseOrZero(squareRoot(gammaBar * gammaBar + beta * beta));
  const Real cosine = gammaBar * overGamma;
  const Real sine = overGamma > 0 ? beta * overGamma : 1;
  const Real tau = cosine * last.phi;
  const MinresMove move = {last.cosine * last.deltaBar + last.sine * alpha,
                           last.epsilon,
                           overGamma,
                           tau,
                           inverseOrZero(beta),
                           sine * sine,
                           -tau * overGamma,
                           {beta, beta * inverseOrZero(last.beta), cosine, sine,
                            -last.cosine * beta, last.sine * beta, sine * last.phi}};
  return move;
}

#elif defined(SOLVER_STAGES)

FUNCTION GLOBAL MinresCarry* minresCarryOf(const State* state, int bank) {
  return (GLOBAL MinresCarry*)(state->ledger + carryAt(state->grid.groups, bank));
}

FUNCTION void addLanczosSums(Pack r, Pack z, Pack* sums) {
  addProducts(sums + MINRES_RZ, r, z);
  addProducts(sums + MINRES_ZZ, z, z);
}

// Clears all but the first r;  sums r.Dr, Dr.Dr
FUNCTION void minresStart(const State* state, Rows rows, Pack* sums) {
  const int end = state->step.options & PLAIN_NORM ? MINRES_VECTORS : MINRES_Q;
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    for (int vector = MINRES_R + 1; vector < end; ++vector) {
      storePack(vectorOf(state, vector) + i, broadcast(0));
    }
    const Pack r = packOf(state, MINRES_R, i);
    addLanczosSums(r, scaledOn(SCALES_LEFT, state, i, r), sums);
  }
}

typedef struct {
  Real ofR, ofLastR;
} LanczosScalars;

// step.factor turns phi into the norm that is tested.
FUNCTION int beginMinresIteration(const State* state, LanczosScalars* scalars) {
  Real totals[MINRES_SUMS];
  finishLastBank(state, MINRES_SUMS, totals);
  const MinresCarry last = *minresCarryOf(state, 1 - state->step.bank);
  scalars->ofR = minresAlpha(last, totals) * inverseOrZero(last.beta);
  scalars->ofLastR = last.ratio;
  const Real norm = state->step.factor * last.phi;
  const Real squaredNorm = state->step.options & PLAIN_NORM ? totals[MINRES_RR] : norm * norm;
  const int looksRegular = normGoesOn(state, squaredNorm) && totals[MINRES_RZ] > 0 &&
                           isFiniteNumber(totals[MINRES_RZ] + scalars->ofR);
  return beginIteration(state, totals, MINRES_SUMS, looksRegular);
}

FUNCTION void minresLanczos(const State* state, LanczosScalars scalars, Rows rows, Pack* sums) {
  const int newer = MINRES_R + state->step.bank;
  const int older = MINRES_R + 1 - state->step.bank;
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    const Pack q =
        mulAdd(broadcast(-scalars.ofLastR), packOf(state, newer, i), packOf(state, MINRES_Q, i));
    const Pack r = mulAdd(broadcast(-scalars.ofR), packOf(state, older, i), q);
    storePack(vectorOf(state, newer) + i, r);
    addLanczosSums(r, scaledOn(SCALES_LEFT, state, i, r), sums);
  }
}

FUNCTION void minresPrecondition(const State* state, Rows rows, Pack* sums) {
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    addLanczosSums(packOf(state, MINRES_R + state->step.bank, i), packOf(state, MINRES_Q, i), sums);
  }
}

FUNCTION int takeMinresMove(const State* state, MinresMove* move) {
  Real next[MINRES_RZ + 1];
  Real totals[MINRES_SUMS];
  finishTwoBanks(state, state->step.bank, MINRES_RZ + 1, next, MINRES_SUMS, totals);
  const MinresCarry last = *minresCarryOf(state, 1 - state->step.bank);
  *move = state->step.options & FIRST_DIRECTION
              ? firstMinresMove(next[MINRES_RZ])
              : nextMinresMove(last, minresAlpha(last, totals), next[MINRES_RZ]);
  if (isFirstItem(state)) *minresCarryOf(state, state->step.bank) = move->carry;
  return 1;
}

FUNCTION void minresUpdate(const State* state, MinresMove move, Rows rows, Pack* sums) {
  const Step step = state->step;
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    Pack w = packOf(state, MINRES_V, i);
    w = mulAdd(broadcast(-move.delta), packOf(state, MINRES_W + 1 - step.bank, i), w);
    w = mulAdd(broadcast(-move.epsilon), packOf(state, MINRES_W + step.bank, i), w);
    w = broadcast(move.overGamma) * w;
    storePack(vectorOf(state, MINRES_W + step.bank) + i, w);
    storeRows(state->x, i, rows.end,
              mulAdd(broadcast(move.tau), w, loadRows(state->x, i, rows.end)));

    const Pack r = packOf(state, MINRES_R + step.bank, i);
    const Pack z = step.options & APPLIES_LEFT ? packOf(state, MINRES_Q, i)
                                               : scaledOn(SCALES_LEFT, state, i, r);
    storePack(vectorOf(state, MINRES_V) + i, broadcast(move.overBeta) * z);
    if (step.options & PLAIN_NORM) {
      const Pack kept = broadcast(move.keep) * packOf(state, MINRES_RESIDUAL, i);
      const Pack residual = mulAdd(broadcast(move.gain), r, kept);
      storePack(vectorOf(state, MINRES_RESIDUAL) + i, residual);
      addProducts(sums + MINRES_RR, residual, residual);
    }
  }
}

FUNCTION void minresMultiply(const State* state, Rows rows, Pack* sums) {
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    const Pack v = packOf(state, MINRES_V, i);
    addProducts(sums + MINRES_VQ, v, packOf(state, MINRES_Q, i));
    addProducts(sums + MINRES_VR, v, packOf(state, MINRES_R + 1 - state->step.bank, i));
  }
}

#endif
