// Hestenes and Stiefel's CG, around a preconditioner M that is applied between the launches.
#if defined(SOLVER_LISTING)

// clang-format off
SEQUENCE(classicalCgIteration,
  THEN(classicalCgMove)          // x += alpha p,  r -= alpha q;  sum r.r
  THEN(classicalCgPrecondition)  // z = Mr;  sums r.z, z.z
  THEN(cgTurn)                   // p = z + beta p
  THEN(classicalCgMultiply))     // q = Ap;  sum p.q
// clang-format on

UPDATE(classicalCgMove, Real, takeCgAlpha, sumsIn(OWN_BANK, CG_RR, CG_RZ))
PRODUCT(classicalCgPrecondition, byPreconditioner(CG_R, CG_Z), SWEEP_ROWS,
        sumsIn(OWN_BANK, CG_RZ, CG_PQ))
PRODUCT(classicalCgMultiply, byMatrix(CG_P, CG_Q), SWEEP_ROWS,
        sumsIn(OWN_BANK, CG_PQ, CLASSICAL_CG_SUMS))

#elif defined(SOLVER_NAMES)

enum { CLASSICAL_CG_VECTORS = CG_Z + 1 };
// r.r comes first, and then r.z, z.z and p.q are where cg.h has them.
enum { CG_RR, CLASSICAL_CG_SUMS = CG_PQ + 1 };

#elif defined(SOLVER_STAGES)

FUNCTION int takeCgAlpha(const State* state, Real* alpha) {
  Real last[CLASSICAL_CG_SUMS];
  finishLastBank(state, CLASSICAL_CG_SUMS, last);
  *alpha = state->step.options & FIRST_DIRECTION ? 0 : last[CG_RZ] / last[CG_PQ];
  const Real squaredNorm = state->step.options & NATURAL_NORM ? magnitude(last[CG_RZ])
                           : state->step.options & PLAIN_NORM ? last[CG_RR]
                                                              : last[CG_NORM];
  return beginIteration(state, last, CLASSICAL_CG_SUMS, cgGoesOn(state, last, squaredNorm, *alpha));
}

// Before the first direction it only sums.
FUNCTION void classicalCgMove(const State* state, Real alpha, Rows rows, Pack* sums) {
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    const Pack r = state->step.options & FIRST_DIRECTION
                       ? packOf(state, CG_R, i)
                       : moveAlong(state, alpha, packOf(state, CG_P, i), i, rows.end);
    addProducts(sums + CG_RR, r, r);
  }
}

FUNCTION void classicalCgPrecondition(const State* state, Rows rows, Pack* sums) {
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    addResidualSums(0, packOf(state, CG_R, i), packOf(state, CG_Z, i), sums);
  }
}

FUNCTION void classicalCgMultiply(const State* state, Rows rows, Pack* sums) {
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    addProducts(sums + CG_PQ, packOf(state, CG_P, i), packOf(state, CG_Q, i));
  }
}

#endif
