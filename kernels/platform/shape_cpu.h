// The CPU shape: a group is one worker, and a Pack is a SIMD vector of consecutive rows.

enum {
  LANES = CPU_SLICE_ROWS,
  SLICE_ROWS = CPU_SLICE_ROWS,
  TEAMS = 1,
  LOAD_BATCH = 1,            // a CPU runs ahead by itself
  PACK_BLOCK = BASIS_BLOCK,  // packs in flight, to hide the latency of a chain of sums
  SWEEP_ROWS = TILE_ROWS,    // multiplied, then used while they are in the first cache level
  BASIS_SWEEP_ROWS = 4 * TILE_ROWS
};
#define GROUP_SIZE 1
#define TEAM_SIZE 1

FUNCTION int itemIndex(void) { return 0; }
FUNCTION void syncGroup(void) {}
FUNCTION void teamSums(Group group, Real* values, int count, int width) {
  (void)group, (void)values, (void)count, (void)width;
}

FUNCTION Pack loadEntries(GLOBAL const Real* address) { return loadPack(address); }

FUNCTION Real sumLanes(Pack pack) {
  Real lane[LANES];
  storePack(lane, pack);
  return ((lane[0] + lane[4]) + (lane[2] + lane[6])) + ((lane[1] + lane[5]) + (lane[3] + lane[7]));
}

// For a vector without padding: rows from `end` on read as zero and are not written.
FUNCTION Pack loadRows(GLOBAL const Real* x, int row, int end) {
  if (row + LANES <= end) return loadPack(x + row);
  Real lane[LANES];
  for (int l = 0; l < LANES; ++l) lane[l] = row + l < end ? x[row + l] : 0;
  return loadPack(lane);
}
FUNCTION void storeRows(GLOBAL Real* x, int row, int end, Pack pack) {
  if (row + LANES <= end) {
    storePack(x + row, pack);
    return;
  }
  Real lane[LANES];
  storePack(lane, pack);
  // A loop up to `end` would become a call of memcpy(), which empties the caller's registers.
  UNROLLED
  for (int l = 0; l < LANES - 1; ++l) {
    if (row + l < end) x[row + l] = lane[l];
  }
}

// The reverse of loadStrided()
FUNCTION void storeStrided(GLOBAL Real* x, int stride, int count, Pack pack) {
  Real lane[LANES];
  storePack(lane, pack);
  UNROLLED
  for (int l = 0; l < LANES; ++l) {
    if (l < count) x[(Offset)l * stride] = lane[l];
  }
}

// Lanes without a row come last, and only in a matrix's last slice.
FUNCTION void scatterPack(GLOBAL Real* y, GLOBAL const short* rows, Pack pack) {
  Real lane[LANES];
  storePack(lane, pack);
  if (rows[LANES - 1] >= 0) {
    for (int l = 0; l < LANES; ++l) y[rows[l]] = lane[l];
    return;
  }
  for (int l = 0; l < LANES - 1; ++l) {
    if (rows[l] >= 0) y[rows[l]] = lane[l];
  }
}

// part[s] = the group's total of sums[s]
FUNCTION void publishSums(Group group, const Pack* sums, int count, GLOBAL Real* part, int pitch) {
  (void)group;
  UNROLLED
  for (int s = 0; s < count; ++s) part[(Offset)s * pitch] = sumLanes(sums[s]);
}

FUNCTION Real teamTotal(Group group, GLOBAL const Real* parts, int groups, int pitch) {
  (void)group;
  volatile Real total = 0;  // or Intel's OpenCL compiler reorders the additions
  for (int g = 0; g < groups; ++g) total = total + parts[(Offset)g * pitch];
  return total;
}

// totals[s] = the total over all groups of a bank's sum s
FUNCTION void finishSums(Group group, GLOBAL const Real* bank, int groups, int count,
                         Real* totals) {
  for (int s = 0; s < count; ++s) totals[s] = teamTotal(group, bank + s, groups, MAX_SUMS);
}
