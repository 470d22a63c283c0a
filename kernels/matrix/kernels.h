// Products and vector work outside the solvers' iterations. These vectors need no padding.

// y = Ax
KERNEL void multiplyKernel(Group group, Grid grid, Layout layout, GLOBAL const Real* values,
                           GLOBAL const int* indices, GLOBAL const Real* source,
                           GLOBAL Real* target, Offset targetAt) {
  const Product a = productOf(layout, values, indices, source);
  multiplyRows(group, &a, ownRows(group, grid), target + targetAt);
}

// y = Ax,  z = addend + y.  z may be y or the addend.
KERNEL void multiplyAndAddKernel(Group group, Grid grid, Layout layout, GLOBAL const Real* values,
                                 GLOBAL const int* indices, GLOBAL const Real* source,
                                 GLOBAL Real* y, GLOBAL const Real* addend, GLOBAL Real* z) {
  const Product a = productOf(layout, values, indices, source);
  const Rows own = ownRows(group, grid);
  for (Rows rows = noRowsYet(own); multiplyNext(group, &a, own, &rows, y);) {
    for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
      storeRows(z, i, rows.end, loadRows(addend, i, rows.end) + loadRows(y, i, rows.end));
    }
  }
}

// y = Ax;  sums y.v for the first `count` of the vectors v
KERNEL void multiplyWithDotsKernel(Group group, Grid grid, Layout layout, GLOBAL const Real* values,
                                   GLOBAL const int* indices, GLOBAL const Real* source,
                                   GLOBAL Real* y, int count, GLOBAL const Real* v0,
                                   GLOBAL const Real* v1, GLOBAL const Real* v2,
                                   GLOBAL const Real* v3, GLOBAL const Real* v4,
                                   GLOBAL const Real* v5, GLOBAL const Real* v6,
                                   GLOBAL const Real* v7, GLOBAL Real* bank) {
  const Product a = productOf(layout, values, indices, source);
  GLOBAL const Real* vectors[MAX_SUMS] = {v0, v1, v2, v3, v4, v5, v6, v7};
  const Rows own = ownRows(group, grid);
  Pack sums[MAX_SUMS];
  clearSums(sums, MAX_SUMS);
  for (Rows rows = noRowsYet(own); multiplyNext(group, &a, own, &rows, y);) {
    for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
      const Pack yi = loadRows(y, i, rows.end);
      UNROLLED
      for (int s = 0; s < MAX_SUMS; ++s) {
        if (s < count) sums[s] = mulAdd(yi, loadRows(vectors[s], i, rows.end), sums[s]);
      }
    }
  }
  publishSums(group, sums, MAX_SUMS, bank + groupIndex(group) * MAX_SUMS);
}

// target = base + factor * term. With a zero factor the term is not read.
KERNEL void addMultipleKernel(Group group, Grid grid, GLOBAL const Real* base, Real factor,
                              GLOBAL const Real* term, Offset termAt, GLOBAL Real* target,
                              Offset targetAt) {
  const Rows rows = ownRows(group, grid);
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    Pack sum = loadRows(base, i, rows.end);
    if (factor != 0) sum = mulAdd(broadcast(factor), loadRows(term + termAt, i, rows.end), sum);
    storeRows(target + targetAt, i, rows.end, sum);
  }
}

// target[i] = source[picks[i]]. The picks are padded like a work vector.
KERNEL void pickRowsKernel(Group group, Grid grid, GLOBAL const int* picks,
                           GLOBAL const Real* source, Offset sourceAt, GLOBAL Real* target,
                           Offset targetAt) {
  const Rows rows = ownRows(group, grid);
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
    storeRows(target + targetAt, i, rows.end, gatherPack(source + sourceAt, picks + i));
  }
}
