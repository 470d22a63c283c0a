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
    NOT_UNROLLED
    for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
      const Pack yi = loadRows(y, i, rows.end);
      UNROLLED
      for (int s = 0; s < MAX_SUMS; ++s) {
        if (s < count) sums[s] = mulAdd(yi, loadRows(vectors[s], i, rows.end), sums[s]);
      }
    }
  }
  publishParts(group, grid.groups, sums, 0, MAX_SUMS, bank);
}

// The sums of a matrix's pieces, a team to each, into their places among its values
KERNEL void sumPiecesKernel(Group group, Pieces pieces, Layout layout, GLOBAL Real* values,
                            GLOBAL const int* indices, GLOBAL const Real* source) {
  const Product a = productOf(layout, values, indices, source);
  for (int next = groupIndex(group) * TEAMS; next < pieces.count; next += pieces.groups * TEAMS) {
    const int index = next + itemIndex() / TEAM_SIZE, isPiece = index < pieces.count;
    GLOBAL const int* piece = indices + pieces.at + (Offset)2 * (isPiece ? index : 0);
    const int begin = readOnly(piece + 1), lane = itemIndex() % TEAM_SIZE;
    Real sum = multiplyLongRow(&a, begin, isPiece ? readOnly(piece + 3) : begin, lane, TEAM_SIZE);
    teamSums(group, &sum, 1, TEAM_SIZE);
    if (lane == 0 && isPiece) values[layout.longValuesAt + readOnly(piece)] = sum;
  }
}

// values[i] = entries[origins[i]], or padding for a negative origin. Adding 0 turns -0 into +0.
KERNEL void placeValuesKernel(Group group, Grid grid, GLOBAL const int* origins,
                              GLOBAL const Real* entries, GLOBAL Real* values) {
  const Rows places = ownRows(group, grid);
  FOR_BATCHES(places.begin + itemIndex(), places.end, GROUP_SIZE) {
    int from[LOAD_BATCH];
    Real entry[LOAD_BATCH];
    FOR_STEPS from[b] = readOnly(origins + stepIndex);
    FOR_STEPS entry[b] = readOnly(entries + (from[b] < 0 ? 0 : from[b]));
    FOR_STEPS values[stepIndex] = from[b] < 0 ? -(Real)0 : entry[b] + 0;
  }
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
