// A whole sweep in one launch, with no barrier between its levels. A row waits until the values
// that it reads have arrived in `known`, which starts out as all ones: a NaN that is never sent.
//
// A team takes a *link*: some nodes of a slice of sweeps.h, with several lanes to each if they are
// long. It loads its entries before it waits, so a level costs about one trip to the L2 cache.
// Groups draw their links by ticket, in the order of the levels. So whatever a team waits for is
// in the hands of one that is running, however few groups the device has room for.

typedef struct {
  GLOBAL const int* columns;
  Offset valuesAt;
  int packed, firstRow, node;
  int count;  // of the node's columns
} Link;

FUNCTION int columnInLink(const Link* link, int k) {
  const int kind = link->packed & SLICE_KIND_MASK;
  if (kind == SLICE_DIAGONALS) return readOnly(link->columns + k) + link->node;
  const int slot = link->packed & SWEEP_ACROSS ? k : k * SLICE_ROWS + link->node;
  return kind == SLICE_NEAR_COLUMNS
             ? link->firstRow + readOnly((GLOBAL const short*)link->columns + slot)
             : readOnly(link->columns + slot);
}

// Adds the columns first, first + lanes, ... of a node: as many as the registers hold.
FUNCTION void addAwaitedColumns(const Triangle* t, GLOBAL const Real* known, const Link* link,
                                int first, int lanes, int storesFloats, int size, Real* sums) {
  const int batch = chainBatch(size), isAcross = link->packed & SWEEP_ACROSS;
  const int width = isAcross ? (int)CPU_SLICE_ROWS : (int)SLICE_ROWS;
  int columns[MAX_CHAIN_BATCH];
  Real entries[MAX_CHAIN_BATCH][MAX_NODE_ROWS], xs[MAX_CHAIN_BATCH];
  UNROLLED
  for (int b = 0; b < batch; ++b) {
    const int isEntry = first + b * lanes < link->count, k = isEntry ? first + b * lanes : 0;
    const int place = isAcross ? k + (k & -CPU_SLICE_ROWS) * (size - 1) : k * SLICE_ROWS * size;
    columns[b] = columnInLink(link, k);
    xs[b] = isEntry ? awaitedValue() : 0;
    UNROLLED
    for (int r = 0; r < size; ++r) {
      const Real entry = loadFactors(storesFloats, t->values, link->valuesAt + (place + r * width));
      entries[b][r] = orZero(isEntry, entry);
    }
  }
  int waits = 0;
  do {
    UNROLLED
    for (int b = 0; b < batch; ++b) {
      if (isAwaited(xs[b])) xs[b] = receive(known + columns[b]);
    }
    waits = 0;
    UNROLLED
    for (int b = 0; b < batch; ++b) waits |= isAwaited(xs[b]);
  } while (anyInTeam(waits));
  UNROLLED
  for (int b = 0; b < batch; ++b) {
    UNROLLED
    for (int r = 0; r < size; ++r) sums[r] = mulAdd(entries[b][r], xs[b], sums[r]);
  }
}

FUNCTION void runLink(Group group, const Triangle* t, GLOBAL Real* known, GLOBAL const int* header,
                      int code, int storesFloats, int size) {
  const int lanesShift = code & ((1 << LINK_NODE_SHIFT) - 1), lanes = 1 << lanesShift;
  const int lane = itemIndex() % TEAM_SIZE, turn = lane & (lanes - 1);
  const int packed = readOnly(header + SLICE_STEPS_AND_KIND), steps = packed >> SWEEP_STEPS_SHIFT;
  const int width = packed & SWEEP_ACROSS ? (int)CPU_SLICE_ROWS : (int)SLICE_ROWS;
  // A lane without a node repeats the last one's work.
  const int wanted = (code >> LINK_NODE_SHIFT) % SLICE_ROWS + (lane >> lanesShift);
  const int node = wanted < nodesOfSlice(packed) ? wanted : nodesOfSlice(packed) - 1;
  Link link = {t->indices + readOnly(header + SLICE_INDICES_AT),
               (Offset)readOnly(header + SLICE_VALUES_AT) + node,
               packed,
               readOnly(header + SLICE_FIRST_ROW),
               node,
               packed & SWEEP_ACROSS ? steps * width : steps};
  if (packed & SWEEP_ACROSS && steps == 0) link.count = readOnly(link.columns++);
  const int row = link.firstRow + node * size, ownsNode = turn == 0 && node == wanted;

  Real sums[MAX_NODE_ROWS];
  clearSums(sums, size);
  UNROLLED
  for (int c = 0; c < size; ++c) {
    const Real given = ownsNode ? t->in[row + c] : 0;
    if (!t->hasPivots) sums[c] = given;
    UNROLLED
    for (int r = 0; r < size && t->hasPivots; ++r, link.valuesAt += width)
      sums[r] = mulAdd(loadFactors(storesFloats, t->values, link.valuesAt), given, sums[r]);
  }
  NOT_UNROLLED
  for (int first = 0; first < link.count; first += chainBatch(size) * lanes)
    addAwaitedColumns(t, known, &link, first + turn, lanes, storesFloats, size, sums);
  teamSums(group, sums, size, lanes);
  if (!ownsNode) return;
  UNROLLED
  for (int r = 0; r < size; ++r) send(known + row + r, sums[r]);
  UNROLLED
  for (int r = 0; r < size; ++r) t->out[row + r] = sums[r];
}

// The board has the last ticket drawn, and from CHAIN_KNOWN_AT on the known values.
KERNEL void clearChainKernel(Group group, Grid grid, GLOBAL Real* board) {
  const Rows rows = ownRows(group, grid);
  for (int i = firstPack(rows); i < rows.end; i += PACK_STEP) board[i] = awaitedValue();
}

KERNEL void chainKernel(Group group, Sweep sweep, GLOBAL const Real* values,
                        GLOBAL const int* indices, GLOBAL const Real* in, GLOBAL Real* out,
                        GLOBAL const int* links, int count, GLOBAL Real* board) {
  const Triangle triangle = {values,          indices, in + sweep.inAt, out + sweep.outAt,
                             sweep.hasPivots, 0};
  for (int first = 0; (first = TEAMS * drawTicket((GLOBAL int*)board)) < count;) {
    const int index = first + itemIndex() / TEAM_SIZE;
    if (index >= count) continue;
    const int code = readOnly(links + index);
    GLOBAL const int* header =
        indices + sweep.slicesAt + (Offset)(code >> LINK_SLICE_SHIFT) * SLICE_FIELDS;
#define RUN_LINK(most, size)                                                                    \
  sweep.storesFloats ? runLink(group, &triangle, board + CHAIN_KNOWN_AT, header, code, 1, size) \
                     : runLink(group, &triangle, board + CHAIN_KNOWN_AT, header, code, 0, size)
    WITH_CONSTANT_SIZE(sizeOfNodes(readOnly(header + SLICE_STEPS_AND_KIND)), RUN_LINK)
#undef RUN_LINK
  }
}
