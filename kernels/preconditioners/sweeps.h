// A triangular solve, as  out_i = P_i in_i + sum_j E_ij out_j  over nodes j of earlier levels.
// A node is up to MAX_NODE_ROWS consecutive rows with the same columns, and P_i is a dense block.
// The vectors are in the order of the levels. `in` may be `out`.
//
// `indices` starts with each level's first slice, in the order in which they run.
//  - A slice is up to SLICE_ROWS consecutive nodes of one size, side by side. Its values are the
//    packs of P, unless all P are the identity, and then for each step a pack for each row of a
//    node. Its columns are those of a matrix's slice.
//  - A slice that runs across has one node, with CPU_SLICE_ROWS of its columns in each step.
//  - In the GPU shape, a whole group shares a long one's steps. Its header then says that it has
//    none, and its far columns follow their count.
//  - Padding is zero, and its columns lie in earlier levels too, or in earlier strips.

typedef struct {
  GLOBAL const Real* values;
  GLOBAL const int* indices;
  GLOBAL const Real* in;
  GLOBAL Real* out;
  int hasPivots, rowsAhead;
} Triangle;

FUNCTION int nodesOfSlice(int packed) {
  return (packed & ((1 << SWEEP_STEPS_SHIFT) - 1)) >> SWEEP_NODES_SHIFT;
}
FUNCTION int sizeOfNodes(int packed) {
  return (packed & ((1 << SWEEP_NODES_SHIFT) - 1)) >> SWEEP_SIZE_SHIFT;
}

// In the GPU shape, one item takes all the lanes of a slice that runs across.
#define ADD_STEPS(x)                                                               \
  if (most == 1) {                                                                 \
    const int l = 0, stride = width / turns;                                       \
    ADD_TERMS(addProduct, sums[0], 0, steps* turns, 1,                             \
              loadFactors(storesFloats, t->values, at + k * stride), x)            \
  } else {                                                                         \
    NOT_UNROLLED                                                                   \
    for (int k = 0, stride = width; k < steps; ++k, at += (Offset)size * width) {  \
      NOT_UNROLLED                                                                 \
      for (int l = 0; l < turns; ++l) {                                            \
        const Pack known = x;                                                      \
        FOR_LOADED_ROWS(r) {                                                       \
          const Pack entries =                                                     \
              loadFactors(storesFloats, t->values, at + loadedRow(r) * width + l); \
          sums[r] = mulAdd(entries, known, sums[r]);                               \
        }                                                                          \
      }                                                                            \
    }                                                                              \
  }

FUNCTION void sweepSlice(const Triangle* t, GLOBAL const int* header, int lane, int storesFloats,
                         int most, int size) {
  const int packed = readOnly(header + SLICE_STEPS_AND_KIND);
  const int nodes = nodesOfSlice(packed);
  if (lane >= nodes) return;
  const int steps = packed >> SWEEP_STEPS_SHIFT, firstRow = readOnly(header + SLICE_FIRST_ROW);
  const int width = packed & SWEEP_ACROSS ? (int)CPU_SLICE_ROWS : (int)SLICE_ROWS,
            row = firstRow + lane * size;
  const int turns = LANES == 1 && packed & SWEEP_ACROSS ? width : 1;
  const int isWhole = most == 1 && nodes >= LANES;
  Offset at = (Offset)readOnly(header + SLICE_VALUES_AT) + lane;

  prefetchLine(t->in + row + t->rowsAhead);
  prefetchLine(t->out + row + t->rowsAhead);
  Pack sums[MAX_NODE_ROWS];
  clearSums(sums, most);
  FOR_NODE_ROWS(c) {
    const Pack given = isWhole ? loadPack(t->in + row) : loadStrided(t->in + row + c, size, nodes);
    if (!t->hasPivots) {
      sums[c] = given;
    } else {
      FOR_NODE_ROWS(r) {
        sums[r] = mulAdd(loadFactors(storesFloats, t->values, at), given, sums[r]);
        at += width;
      }
    }
  }

  GLOBAL const int* columns = t->indices + readOnly(header + SLICE_INDICES_AT);
  if (most == 1 && (packed & SLICE_KIND_MASK) == SLICE_DIAGONALS) {
    ADD_TERMS(addProduct, sums[0], 0, steps, 1,
              loadFactors(storesFloats, t->values, at + k * width),
              loadPack(t->out + readOnly(columns + k) + lane))
  } else if ((packed & SLICE_KIND_MASK) == SLICE_NEAR_COLUMNS) {
    ADD_STEPS(gatherPack(t->out + firstRow, (GLOBAL const short*)columns + (k * stride + lane + l)))
  } else {
    ADD_STEPS(gatherPack(t->out, columns + (k * stride + lane + l)))
  }

  if (isWhole) {
    storePack(t->out + row, sums[0]);
  } else if (packed & SWEEP_ACROSS) {
    FOR_NODE_ROWS(r) t->out[row + r] = sumLanes(sums[r]);
  } else {
    FOR_NODE_ROWS(r) storeStrided(t->out + row + r, size, nodes, sums[r]);
  }
}

#undef ADD_STEPS

// On a CPU this leaves the registers of its caller's loop to the slices of single rows.
SHARED_FUNCTION void sweepNodeSlice(const Triangle* t, GLOBAL const int* header, int lane,
                                    int storesFloats, int size) {
  if (UNROLLS_EVERY_NODE) {
#define SWEEP_SLICE(most, rows) sweepSlice(t, header, lane, storesFloats, most, rows)
    WITH_CONSTANT_SIZE(size, SWEEP_SLICE)
#undef SWEEP_SLICE
  } else if (LANES == 1) {
    sweepSlice(t, header, lane, storesFloats, MAX_NODE_ROWS, size);
  } else if (size == 3 && storesFloats) {
    sweepSlice(t, header, lane, 1, 3, 3);
  } else if (size == 3) {
    sweepSlice(t, header, lane, 0, 3, 3);
  } else if (storesFloats) {
    sweepSlice(t, header, lane, 1, MAX_NODE_ROWS, size);
  } else {
    sweepSlice(t, header, lane, 0, MAX_NODE_ROWS, size);
  }
}

FUNCTION void sweepSlices(const Triangle* t, GLOBAL const int* headers, int count,
                          int storesFloats) {
  const Triangle own = *t;  // a copy, which no store can alias
  for (int slot = itemIndex() * LANES; slot < count * SLICE_ROWS; slot += PACK_STEP) {
    GLOBAL const int* header = headers + (Offset)(slot / SLICE_ROWS) * SLICE_FIELDS;
    const int lane = LANES == SLICE_ROWS ? 0 : slot % SLICE_ROWS;
    const int size = sizeOfNodes(readOnly(header + SLICE_STEPS_AND_KIND));
    if (size == 1) {
      sweepSlice(&own, header, lane, storesFloats, 1, 1);
    } else {
      sweepNodeSlice(t, header, lane, storesFloats, size);
    }
  }
}

FUNCTION void sweepSharedRows(Group group, const Triangle* t, GLOBAL const int* headers, int count,
                              int storesFloats) {
  syncGroup();
  for (int slice = 0; slice < count; ++slice) {
    GLOBAL const int* header = headers + (Offset)slice * SLICE_FIELDS;
    const int packed = readOnly(header + SLICE_STEPS_AND_KIND), size = sizeOfNodes(packed);
    const int rows = packed & SWEEP_ACROSS && packed >> SWEEP_STEPS_SHIFT == 0 ? size : 0;
    GLOBAL const int* columns = t->indices + readOnly(header + SLICE_INDICES_AT);
    const Offset at =
        readOnly(header + SLICE_VALUES_AT) + t->hasPivots * size * size * CPU_SLICE_ROWS;
    for (int r = 0; r < rows; ++r) {
      addSharedRow(group, storesFloats, t->values, at + (Offset)r * CPU_SLICE_ROWS, size,
                   columns + 1, readOnly(columns), t->out, 1,
                   t->out + readOnly(header + SLICE_FIRST_ROW) + r);
    }
  }
}

// Groups cannot wait for each other, so only a launch of one group has several levels.
KERNEL void sweepKernel(Group group, Sweep sweep, GLOBAL const Real* values,
                        GLOBAL const int* indices, GLOBAL const Real* in, GLOBAL Real* out) {
  const Triangle triangle = {values,          indices,        in + sweep.inAt, out + sweep.outAt,
                             sweep.hasPivots, sweep.rowsAhead};
  for (int level = sweep.firstLevel; level < sweep.endLevel; ++level) {
    const int first = readOnly(indices + level), end = readOnly(indices + level + 1);
    const int share = (end - first + sweep.groups - 1) / sweep.groups;
    const Rows slices = rowsFrom(first + groupIndex(group) * share, share, end);
    GLOBAL const int* headers = indices + sweep.slicesAt + (Offset)slices.begin * SLICE_FIELDS;
    if (sweep.storesFloats) {
      sweepSlices(&triangle, headers, slices.end - slices.begin, 1);
    } else {
      sweepSlices(&triangle, headers, slices.end - slices.begin, 0);
    }
    if (LANES == 1 && sweep.hasSharedRows)
      sweepSharedRows(group, &triangle, headers, slices.end - slices.begin, sweep.storesFloats);
    syncGroup();
  }
}
