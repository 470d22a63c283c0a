// The product of a run of whole tiles. A fused kernel calls multiplyRows() and then runs its own
// epilogue over those rows while they are in cache, so layouts and solvers add up.
//
// A matrix is two buffers. `indices` starts with two ints a tile, and two to end the list: the
// tile's first slice and its first long row.
//  - A slice is SLICE_ROWS rows (block rows, if blockSize > 1) side by side, taken a step at a
//    time. A step has one value a lane, or blockSize^2 such packs.
//    Padding is -0, which no entry is; it is skipped, so that it cannot spread an Inf or NaN.
//  - The values of a tile of blocks lie in planes, one for each row of a block: a core draws more
//    from memory in several streams than in one. An int after a slice's columns is a plane's size.
//    The scalar slices of a large matrix take turns between planes, as their headers say.
//  - On the host, slices with the same values may all point to one copy of them.
//  - A long row is in CSR form, as two ints: its row and its first entry. Its lane in a slice,
//    if it has one, is empty.
//  - In the GPU shape, a row that would hold up its team is cut into pieces. A launch before the
//    product shares those out among all teams, and leaves each one's sum as an entry of the row,
//    in PIECE_COLUMN. A piece is two ints: the place of its sum and its first entry.

typedef struct {
  Layout layout;
  GLOBAL const Real* values;
  GLOBAL const int* indices;
  GLOBAL const Real* x;
} Product;

FUNCTION Product productOf(Layout layout, GLOBAL const Real* values, GLOBAL const int* indices,
                           GLOBAL const Real* source) {
  const Product product = {layout, values, indices, source + layout.sourceAt};
  return product;
}

// One item's share of a slice.
typedef struct {
  GLOBAL const Real* values;
  GLOBAL const int* columns;
  GLOBAL const short* rows;
  int lane, firstRow, steps, kind;
} Slice;

enum { MAX_BLOCK_SIZE = 4, VALUES_AHEAD = 256, PLANE_VALUES_AHEAD = 48 };

// `kinds` has the bits of the slice's kind that may be set.
FUNCTION Slice sliceAt(const Product* a, GLOBAL const int* header, int lane, int kinds) {
  GLOBAL const int* indices = a->indices + readOnly(header + SLICE_INDICES_AT);
  const int packed = readOnly(header + SLICE_STEPS_AND_KIND);
  const Slice slice = {a->values + readOnly(header + SLICE_VALUES_AT) + lane,
                       packed & kinds & SLICE_SCATTERED ? indices + SLICE_ROWS / 2 : indices,
                       (GLOBAL const short*)indices + lane,
                       lane,
                       readOnly(header + SLICE_FIRST_ROW),
                       packed >> SLICE_STEPS_SHIFT,
                       packed & kinds};
  return slice;
}

FUNCTION Pack nextEntries(GLOBAL const Real* values, int pack, int ahead) {
  prefetchLine(values + pack * SLICE_ROWS + ahead);
  return loadEntries(values + pack * SLICE_ROWS);
}

FUNCTION Pack addStep(int skipsPadding, Pack sum, Pack entries, Pack x) {
  return skipsPadding ? addEntries(sum, entries, x) : mulAdd(entries, x, sum);
}

// Like the function after it, it returns a pack that has a NaN if one of these rows of y has.
FUNCTION Pack multiplyScalarSlice(Slice slice, int liesInPlane, int skipsPadding,
                                  GLOBAL const Real* x, GLOBAL Real* y) {
  const int ahead = liesInPlane ? slice.steps * SLICE_ROWS : VALUES_AHEAD;
  Pack sum = broadcast(0);
#define ADD_STEP(sum, entries, x) addStep(skipsPadding, sum, entries, x)
#define ADD_STEPS(x) \
  ADD_TERMS(ADD_STEP, sum, 0, slice.steps, 1, nextEntries(slice.values, (int)k, ahead), x)
  if ((slice.kind & SLICE_KIND_MASK) == SLICE_DIAGONALS) {
    ADD_STEPS(loadPack(x + readOnly(slice.columns + k) + slice.lane))
  } else if ((slice.kind & SLICE_KIND_MASK) == SLICE_NEAR_COLUMNS) {
    GLOBAL const short* offsets = (GLOBAL const short*)slice.columns + slice.lane;
    ADD_STEPS(gatherPack(x + slice.firstRow, offsets + k * SLICE_ROWS))
  } else {
    ADD_STEPS(gatherPack(x, slice.columns + slice.lane + k * SLICE_ROWS))
  }
#undef ADD_STEPS
#undef ADD_STEP
  if (slice.kind & SLICE_SCATTERED) {
    scatterPack(y + slice.firstRow, slice.rows, sum);
  } else {
    storePack(y + slice.firstRow + slice.lane, sum);
  }
  return sum;
}

// Block slices are scattered and have far columns: those of each block's first column.
FUNCTION Pack multiplyBlockSlice(Slice slice, int size, int skipsPadding, GLOBAL const Real* x,
                                 GLOBAL Real* y) {
  Pack sums[MAX_BLOCK_SIZE];
  clearSums(sums, size);
  const Offset planeSize = readOnly(slice.columns + slice.steps * SLICE_ROWS);
  for (int k = 0; k < slice.steps; ++k) {
    GLOBAL const int* columns = slice.columns + slice.lane + k * SLICE_ROWS;
    Pack xs[2];
    UNROLLED
    for (int c = 0; c < size; ++c) {
      if (c % 2 == 0 && c + 1 < size) gatherPairs(x + c, columns, xs);
      if (c % 2 == 0 && c + 1 == size) xs[0] = gatherPack(x + c, columns);
      UNROLLED
      for (int r = 0; r < size; ++r) {
        const Pack entries =
            nextEntries(slice.values + r * planeSize, k * size + c, PLANE_VALUES_AHEAD);
        sums[r] = addStep(skipsPadding, sums[r], entries, xs[c % 2]);
      }
    }
  }
  Pack witness = broadcast(0);
  UNROLLED
  for (int r = 0; r < size; ++r) {
    scatterPack(y + slice.firstRow + r, slice.rows, sums[r]);
    witness = mulAdd(broadcast(0), sums[r], witness);
  }
  return witness;
}

// Returns whether this item's rows of y are all finite.
FUNCTION int multiplySlicesOf(int blockSize, const Product* a, int first, int end, int skipsPadding,
                              GLOBAL Real* y) {
  const Product own = *a;  // a copy, which no store to y can alias
  Pack zeros = broadcast(0);
  const int anyKind = SLICE_KIND_MASK | SLICE_SCATTERED;
  GLOBAL const int* next = own.indices + own.layout.slicesAt + first * SLICE_FIELDS;
  for (int slot = itemIndex() * LANES; slot < (end - first) * SLICE_ROWS;
       slot += PACK_STEP, next += SLICE_FIELDS) {
    const int lane = LANES == SLICE_ROWS ? 0 : slot % SLICE_ROWS;
    // A GPU has no registers to spare for a pointer that moves.
    GLOBAL const int* header = LANES == SLICE_ROWS ? next
                                                   : own.indices + own.layout.slicesAt +
                                                         (first + slot / SLICE_ROWS) * SLICE_FIELDS;
    // On a CPU, reading its header would be a large share of the quickest kind of slice.
    const int isPlain = LANES > 1 && blockSize == 1 && !own.layout.scalarPlanes &&
                        (header[SLICE_STEPS_AND_KIND] & anyKind) == SLICE_DIAGONALS;
    Pack witness;
    if (isPlain) {
      witness = multiplyScalarSlice(sliceAt(&own, header, lane, 0), 0, skipsPadding, own.x, y);
    } else {
      const Slice slice = sliceAt(&own, header, lane, anyKind);
      witness = blockSize == 1
                    ? multiplyScalarSlice(slice, own.layout.scalarPlanes, skipsPadding, own.x, y)
                    : multiplyBlockSlice(slice, blockSize, skipsPadding, own.x, y);
    }
    zeros = mulAdd(broadcast(0), witness, zeros);
  }
  return sumLanes(zeros) == 0;
}

// On a CPU the commonest product has the registers to itself.
SHARED_FUNCTION int multiplyPlainScalars(const Product* a, int first, int end, GLOBAL Real* y) {
  return multiplySlicesOf(1, a, first, end, 0, y);
}

// A constant block size unrolls the loops over a block. The GPU shape has no blocks: they would
// leave fewer work-items busy, and double the registers of every product.
FUNCTION int multiplySlices(const Product* a, int first, int end, int skipsPadding,
                            GLOBAL Real* y) {
  switch (LANES == 1 ? 1 : a->layout.blockSize) {
    case 1:
      return skipsPadding ? multiplySlicesOf(1, a, first, end, 1, y)
                          : multiplyPlainScalars(a, first, end, y);
    case 2:
      return multiplySlicesOf(2, a, first, end, skipsPadding, y);
    case 3:
      return multiplySlicesOf(3, a, first, end, skipsPadding, y);
    default:
      return multiplySlicesOf(MAX_BLOCK_SIZE, a, first, end, skipsPadding, y);
  }
}

FUNCTION Pack longRowFactors(GLOBAL const Real* x, GLOBAL const int* columns) {
  if (LANES > 1) return gatherPack(x, columns);
  const int column = readOnly(columns);
  const Real factor = x[column == PIECE_COLUMN ? 0 : column];
  return broadcast(column == PIECE_COLUMN ? 1 : factor);
}

// The share of entries [begin, end) that falls to one of `width` items.
FUNCTION Real multiplyLongRow(const Product* a, int begin, int end, int lane, int width) {
  GLOBAL const Real* values = a->values + a->layout.longValuesAt;
  GLOBAL const int* columns = a->indices + a->layout.longColumnsAt;
  const int packsEnd = end - (end - begin) % LANES;
  Real sum = 0;
  if (LANES == 1 || begin < packsEnd) {
    Pack sums = broadcast(0);
    ADD_TERMS(addProduct, sums, begin + lane * LANES, packsEnd, width * LANES,
              loadEntries(values + k), longRowFactors(a->x, columns + k))
    sum = sumLanes(sums);
  }
  for (int k = packsEnd; k < end; ++k) sum += values[k] * a->x[columns[k]];
  return sum;
}

FUNCTION void addLongRows(Group group, const Product* a, int first, int end, GLOBAL Real* y) {
  const int width = TEAM_SIZE == 1 ? 1 : a->layout.rowLanes;
  const int lane = itemIndex() & (width - 1);
  for (int next = first; next < end; next += GROUP_SIZE / width) {
    const int index = next + itemIndex() / width;
    GLOBAL const int* row = a->indices + a->layout.longRowsAt + 2 * (index < end ? index : first);
    const int begin = readOnly(row + 1);
    Real sum = multiplyLongRow(a, begin, index < end ? readOnly(row + 3) : begin, lane, width);
    teamSums(group, &sum, 1, width);
    if (lane == 0 && index < end) y[readOnly(row)] += sum;
  }
}

// When it returns, every item of the group may read these rows of y.
SHARED_FUNCTION void multiplyRows(Group group, const Product* a, Rows rows, GLOBAL Real* y) {
  if (a->layout.form == FORM_ABSENT || rows.begin == rows.end) return;
#ifdef HAS_LENT_ROWS
  if (a->layout.form == FORM_LENT) {
    return multiplyLentRows(a->indices, a->layout.blockSize, rows.begin, rows.end, a->x, y);
  }
#endif
  GLOBAL const int* from = a->indices + 2 * (rows.begin / TILE_ROWS);
  GLOBAL const int* to = a->indices + 2 * ((rows.end + TILE_ROWS - 1) / TILE_ROWS);
  if (a->layout.form == FORM_CSR) {
    for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) {
      storeRows(y, i, rows.end, broadcast(0));
    }
  }
  // Padding adds nothing while x is finite, so the host saves the test for it until y shows a NaN.
  if (!TRIES_PLAIN_PRODUCT || !multiplySlices(a, readOnly(from), readOnly(to), 0, y)) {
    multiplySlices(a, readOnly(from), readOnly(to), 1, y);
  }
  syncGroup();
  if (readOnly(from + 1) == readOnly(to + 1)) return;
  addLongRows(group, a, readOnly(from + 1), readOnly(to + 1), y);
  syncGroup();
}

// Multiplies the next stretch of a group's rows, and returns it:
//   for (Rows rows = noRowsYet(own); multiplyNext(group, a, own, &rows, y);) { epilogue }
FUNCTION int multiplyNext(Group group, const Product* a, Rows own, Rows* rows, GLOBAL Real* y) {
  if (rows->end >= own.end) return 0;
  *rows = rowsFrom(rows->end, SWEEP_ROWS, own.end);
  multiplyRows(group, a, *rows, y);
  return 1;
}

FUNCTION Rows noRowsYet(Rows own) { return rowsFrom(own.begin, 0, own.end); }
