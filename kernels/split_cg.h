// CG around a preconditioner that is applied between the launches, z = Mr. As in Chronopoulos and
// Gear's form, the product is w = Az and q = Ap follows by recurrence, which leaves one global sum.

// p = z + beta p,  q = w + beta q,  x += alpha p,  r -= alpha q;  sums r.r, p.q.
// The first call of a solve has alpha = 0, and only clears p and q.
KERNEL void splitCgUpdate(Group group, Grid grid, Step step, GLOBAL Real* work,
                          GLOBAL const Real* diagonal, GLOBAL Real* x, GLOBAL Real* ledger,
                          Real alpha, Real beta) {
  const State state = stateOf(grid, step, work, diagonal, x, ledger);
  GLOBAL Real* r = vectorOf(&state, CG_R);
  GLOBAL Real* p = vectorOf(&state, CG_P);
  GLOBAL Real* q = vectorOf(&state, CG_Q);
  const Rows rows = ownRows(group, grid);
  Pack sums[SPLIT_CG_UPDATE_SUMS];
  clearSums(sums, SPLIT_CG_UPDATE_SUMS);
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    Pack pi = broadcast(0);
    Pack qi = broadcast(0);
    Pack ri = loadPack(r + i);
    if (alpha != 0) {
      pi = mulAdd(broadcast(beta), loadPack(p + i), loadPack(vectorOf(&state, CG_Z) + i));
      qi = mulAdd(broadcast(beta), loadPack(q + i), loadPack(vectorOf(&state, CG_W) + i));
      ri = mulAdd(broadcast(-alpha), qi, ri);
      storeRows(x, i, rows.end, mulAdd(broadcast(alpha), pi, loadRows(x, i, rows.end)));
      storePack(r + i, ri);
    }
    storePack(p + i, pi);
    storePack(q + i, qi);
    sums[SPLIT_CG_RR] = mulAdd(ri, ri, sums[SPLIT_CG_RR]);
    sums[SPLIT_CG_OLD_PQ] = mulAdd(pi, qi, sums[SPLIT_CG_OLD_PQ]);
  }
  publishRange(group, &state, sums, 0, SPLIT_CG_UPDATE_SUMS);
}

// w = Az;  sums r.z, z.z, z.w, z.q + p.w
KERNEL void splitCgMultiplyWithSums(Group group, Grid grid, Step step, GLOBAL Real* work,
                                    GLOBAL const Real* diagonal, GLOBAL Real* x,
                                    GLOBAL Real* ledger, Layout layout, GLOBAL const Real* values,
                                    GLOBAL const int* indices, GLOBAL const Real* source) {
  const State state = stateOf(grid, step, work, diagonal, x, ledger);
  const Product a = productOf(layout, values, indices, source);
  GLOBAL Real* w = vectorOf(&state, CG_W);
  const Rows own = ownRows(group, grid);
  Pack sums[SPLIT_CG_SUMS];
  clearSums(sums, SPLIT_CG_SUMS);
  for (Rows rows = noRowsYet(own); multiplyNext(group, &a, own, &rows, w);) {
    for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
      const Pack zi = loadPack(vectorOf(&state, CG_Z) + i);
      const Pack wi = loadPack(w + i);
      const Pack cross = mulAdd(zi, loadPack(vectorOf(&state, CG_Q) + i),
                                loadPack(vectorOf(&state, CG_P) + i) * wi);
      sums[SPLIT_CG_RZ] = mulAdd(loadPack(vectorOf(&state, CG_R) + i), zi, sums[SPLIT_CG_RZ]);
      sums[SPLIT_CG_ZZ] = mulAdd(zi, zi, sums[SPLIT_CG_ZZ]);
      sums[SPLIT_CG_ZW] = mulAdd(zi, wi, sums[SPLIT_CG_ZW]);
      sums[SPLIT_CG_CROSS] = sums[SPLIT_CG_CROSS] + cross;
    }
  }
  publishRange(group, &state, sums, SPLIT_CG_UPDATE_SUMS, SPLIT_CG_SUMS);
}
