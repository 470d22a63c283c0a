// CG with a diagonal preconditioner D, or none.
// An iteration reads A once, reads x, r (twice), p (twice), q and D (twice), and writes x, r, p, q.
#if defined(SOLVER_LISTING)

// Algorithm 2 of Rupp et al.
// clang-format off
FUSED_SEQUENCE(cgIteration,
  THEN(cgUpdate)     // x += alpha p,  r -= alpha q,  p = Dr + beta p;  sums r.Dr and the norm
  THEN(cgMultiply))  // q = Ap;  sums p.q, q.Dr, q.Dq
// clang-format on

PASS(cgStart, sumsIn(OWN_BANK, 0, CG_UPDATE_SUMS))
UPDATE(cgUpdate, CgScalars, beginCgIteration, sumsIn(OWN_BANK, 0, CG_UPDATE_SUMS))
PRODUCT(cgMultiply, byMatrix(CG_P, CG_Q), SWEEP_ROWS, sumsIn(OWN_BANK, CG_PQ, CG_SUMS))
UPDATE(cgTurn, Real, recomputeCgBeta, noSums())

#elif defined(SOLVER_NAMES)

enum { CG_R, CG_P, CG_Q, CG_VECTORS, CG_Z = CG_VECTORS };
enum { CG_RZ = PREDICTING_SUMS, CG_NORM, CG_PQ, CG_QZ, CG_QDQ, CG_SUMS, CG_UPDATE_SUMS = CG_PQ };

#elif defined(SOLVER_STAGES)

FUNCTION void addResidualSums(int options, Pack r, Pack z, Pack* sums) {
  addProducts(sums + CG_RZ, r, z);
  sums[CG_NORM] = options & PLAIN_NORM ? mulAdd(r, r, sums[CG_NORM]) : mulAdd(z, z, sums[CG_NORM]);
}

// p = Dr;  sums r.Dr and the norm
FUNCTION void cgStart(const State* state, Rows rows, Pack* sums) {
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    const Pack r = packOf(state, CG_R, i);
    const Pack z = scaledOn(SCALES_LEFT, state, i, r);
    storePack(vectorOf(state, CG_P) + i, z);
    addResidualSums(state->step.options, r, z, sums);
  }
}

typedef struct {
  Real alpha, beta;
  int turns;  // whether beta holds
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
  const CgScalars scalars = {alpha, beta, holds};
  return scalars;
}

FUNCTION int cgGoesOn(const State* state, const Real* totals, Real squaredNorm, Real alpha) {
  return normGoesOn(state, squaredNorm) && totals[CG_RZ] * state->step.rzSign > 0 &&
         totals[CG_PQ] * state->step.pqSign > 0 &&
         isFiniteNumber(totals[CG_RZ] + totals[CG_PQ] + alpha);
}

FUNCTION int beginCgIteration(const State* state, CgScalars* scalars) {
  const int options = state->step.options;
  Real totals[CG_SUMS];
  finishLastBank(state, CG_SUMS, totals);
  *scalars = predictCgScalars(options, totals);
  const Real squaredNorm = options & NATURAL_NORM ? magnitude(totals[CG_RZ]) : totals[CG_NORM];
  const int looksRegular =
      totals[SUM_UNTURNED] == 0 && cgGoesOn(state, totals, squaredNorm, scalars->alpha);
  return beginIteration(state, totals, CG_SUMS, looksRegular);
}

// x += alpha p,  r -= alpha q;  returns r
FUNCTION Pack moveAlong(const State* state, Real alpha, Pack p, int row, int end) {
  const Pack x = mulAdd(broadcast(alpha), p, loadRows(state->x, row, end));
  const Pack r = mulAdd(broadcast(-alpha), packOf(state, CG_Q, row), packOf(state, CG_R, row));
  storeRows(state->x, row, end, x);
  storePack(vectorOf(state, CG_R) + row, r);
  return r;
}

FUNCTION void cgUpdate(const State* state, CgScalars scalars, Rows rows, Pack* sums) {
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    const Pack p = packOf(state, CG_P, i);
    const Pack r = moveAlong(state, scalars.alpha, p, i, rows.end);
    const Pack z = scaledOn(SCALES_LEFT, state, i, r);
    if (scalars.turns) storePack(vectorOf(state, CG_P) + i, mulAdd(broadcast(scalars.beta), p, z));
    addResidualSums(state->step.options, r, z, sums);
  }
  sums[SUM_UNTURNED] = broadcast(scalars.turns ? 0 : 1);
}

FUNCTION void cgMultiply(const State* state, Rows rows, Pack* sums) {
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    const Pack q = packOf(state, CG_Q, i);
    const Pack dq = scaledOn(SCALES_LEFT, state, i, q);
    addProducts(sums + CG_PQ, packOf(state, CG_P, i), q);
    addProducts(sums + CG_QZ, packOf(state, CG_R, i), dq);
    addProducts(sums + CG_QDQ, q, dq);
  }
}

FUNCTION int recomputeCgBeta(const State* state, Real* beta) {
  Real next[CG_UPDATE_SUMS];
  Real last[CG_UPDATE_SUMS];
  finishTwoBanks(state, state->step.bank, CG_UPDATE_SUMS, next, CG_UPDATE_SUMS, last);
  *beta = state->step.options & FIRST_DIRECTION ? 0 : next[CG_RZ] / last[CG_RZ];
  return 1;
}

// p = z + beta p, where the update has not turned it
FUNCTION void cgTurn(const State* state, Real beta, Rows rows, Pack* sums) {
  (void)sums;
  const int options = state->step.options;
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    const Pack z = options & APPLIES_LEFT ? packOf(state, CG_Z, i)
                                          : scaledOn(SCALES_LEFT, state, i, packOf(state, CG_R, i));
    storePack(vectorOf(state, CG_P) + i,
              options & FIRST_DIRECTION ? z : mulAdd(broadcast(beta), packOf(state, CG_P, i), z));
  }
}

#endif
