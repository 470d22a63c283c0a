// Classical CG, around a preconditioner M that is applied between the launches.

// x += alpha p,  r -= alpha q;  sum r.r. Before the first direction it only sums.
KERNEL void classicalCgMove(Group group, Grid grid, Step step, GLOBAL Real* work,
                            GLOBAL const Real* diagonal, GLOBAL Real* x, GLOBAL Real* ledger) {
  const State state = stateOf(grid, step, work, diagonal, x, ledger);
  Real last[CLASSICAL_CG_SUMS];
  finishSums(group, lastBank(&state), grid.groups, CLASSICAL_CG_SUMS, last);
  const int moves = !(step.options & FIRST_DIRECTION);
  const Real alpha = moves ? last[CG_RZ] / last[CG_PQ] : 0;
  GLOBAL Real* r = vectorOf(&state, CG_R);
  const Rows rows = ownRows(group, grid);
  Pack sums[CG_MOVE_SUMS];
  clearSums(sums, CG_MOVE_SUMS);
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    Pack ri = loadPack(r + i);
    if (moves) {
      const Pack pi = loadPack(vectorOf(&state, CG_P) + i);
      ri = mulAdd(broadcast(-alpha), loadPack(vectorOf(&state, CG_Q) + i), ri);
      storeRows(x, i, rows.end, mulAdd(broadcast(alpha), pi, loadRows(x, i, rows.end)));
      storePack(r + i, ri);
    }
    sums[CG_RR] = mulAdd(ri, ri, sums[CG_RR]);
  }
  publishRange(group, &state, sums, 0, CG_MOVE_SUMS);
}

// z = Mr;  sums r.z, z.z
KERNEL void classicalCgPrecondition(Group group, Grid grid, Step step, GLOBAL Real* work,
                                    GLOBAL const Real* diagonal, GLOBAL Real* x,
                                    GLOBAL Real* ledger, Layout layout, GLOBAL const Real* values,
                                    GLOBAL const int* indices, GLOBAL const Real* source) {
  const State state = stateOf(grid, step, work, diagonal, x, ledger);
  const Product m = productOf(layout, values, indices, source);
  GLOBAL Real* z = vectorOf(&state, CG_Z);
  const Rows own = ownRows(group, grid);
  Pack sums[CG_UPDATE_SUMS];
  clearSums(sums, CG_UPDATE_SUMS);
  for (Rows rows = noRowsYet(own); multiplyNext(group, &m, own, &rows, z);) {
    for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
      addResidualSums(0, loadPack(vectorOf(&state, CG_R) + i), loadPack(z + i), sums);
    }
  }
  publishRange(group, &state, sums, CG_MOVE_SUMS, CG_UPDATE_SUMS);
}

// p = z + beta p
KERNEL void classicalCgTurn(Group group, Grid grid, Step step, GLOBAL Real* work,
                            GLOBAL const Real* diagonal, GLOBAL Real* x, GLOBAL Real* ledger) {
  const State state = stateOf(grid, step, work, diagonal, x, ledger);
  turnCg(group, &state, vectorOf(&state, CG_Z));
}

// q = Ap;  sum p.q
KERNEL void classicalCgMultiply(Group group, Grid grid, Step step, GLOBAL Real* work,
                                GLOBAL const Real* diagonal, GLOBAL Real* x, GLOBAL Real* ledger,
                                Layout layout, GLOBAL const Real* values, GLOBAL const int* indices,
                                GLOBAL const Real* source) {
  const State state = stateOf(grid, step, work, diagonal, x, ledger);
  const Product a = productOf(layout, values, indices, source);
  GLOBAL Real* q = vectorOf(&state, CG_Q);
  const Rows own = ownRows(group, grid);
  Pack sums[CLASSICAL_CG_SUMS];
  clearSums(sums, CLASSICAL_CG_SUMS);
  for (Rows rows = noRowsYet(own); multiplyNext(group, &a, own, &rows, q);) {
    for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
      sums[CG_PQ] = mulAdd(loadPack(vectorOf(&state, CG_P) + i), loadPack(q + i), sums[CG_PQ]);
    }
  }
  publishRange(group, &state, sums, CG_UPDATE_SUMS, CLASSICAL_CG_SUMS);
}
