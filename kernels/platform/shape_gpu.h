// The GPU shape: a work-item owns a row, so a Pack is one number. A group is whole teams of
// TEAM_SIZE items, a power of two. Every item of a group must call the functions that take one.
// shape_cpu.h says what each function does. The prelude has teamSums(group, values, count, width):
// the first of every `width` items gets their sum of each value, added up by halving. `width` is a
// power of two up to TEAM_SIZE.

enum {
  LANES = 1,
  SLICE_ROWS = GPU_SLICE_ROWS,
  TEAMS = GROUP_SIZE / TEAM_SIZE,
  LOAD_BATCH = 4,   // not every compiler overlaps the steps of a loop
  PARTS_BATCH = 9,  // a team totals the 792 groups of an H100 in three rounds
  BASIS_BLOCK = 2,
  PACK_BLOCK = 1,
  SWEEP_ROWS = 6 * TILE_ROWS,  // between two barriers
  BASIS_SWEEP_ROWS = 24 * TILE_ROWS
};

typedef Real Pack;

FUNCTION Pack broadcast(Real value) { return value; }
FUNCTION Real sumLanes(Pack pack) { return pack; }
#define loadPack(address) (*(address))
FUNCTION Pack loadEntries(GLOBAL const Real* address) { return readOnly(address); }
FUNCTION Pack loadFloats(GLOBAL const float* address) { return readOnly(address); }
#define loadStrided(x, stride, count) (*(x))
#define storeStrided(x, stride, count, pack) (*(x) = (pack))
#define storePack(address, pack) (*(address) = (pack))
#define gatherPack(x, at) ((x)[readOnly(at)])
#define prefetchLine(address) ((void)(address))

FUNCTION void gatherPairs(GLOBAL const Real* x, GLOBAL const int* at, Pack* packs) {
  packs[0] = gatherPack(x, at);
  packs[1] = gatherPack(x + 1, at);
}

// Without a branch, or the load of x would be moved into it and wait for that of the entry.
FUNCTION Pack addEntries(Pack sum, Pack entry, Pack x) {
  return mulAdd(entry, isPadding(entry) ? 0 : x, sum);
}
FUNCTION Pack loadRows(GLOBAL const Real* x, int row, int end) { return row < end ? x[row] : 0; }
FUNCTION void storeRows(GLOBAL Real* x, int row, int end, Pack pack) {
  if (row < end) x[row] = pack;
}
FUNCTION void scatterPack(GLOBAL Real* y, GLOBAL const short* rows, Pack pack) {
  const int row = readOnly(rows);
  if (row >= 0) y[row] = pack;
}

FUNCTION void publishSums(Group group, const Pack* sums, int count, GLOBAL Real* part, int pitch) {
  LOCAL Real* shared = sharedSums(group);
  Real totals[MAX_SUMS];
  for (int s = 0; s < count; ++s) totals[s] = sums[s];
  teamSums(group, totals, count, TEAM_SIZE);
  for (int s = 0; s < count; ++s) {
    if (itemIndex() % TEAM_SIZE == 0) shared[s * TEAMS + itemIndex() / TEAM_SIZE] = totals[s];
  }
  syncGroup();
  for (int s = itemIndex(); s < count; s += GROUP_SIZE) {
    Real sum = 0;
    for (int team = 0; team < TEAMS; ++team) sum += shared[s * TEAMS + team];
    part[(Offset)s * pitch] = sum;
  }
}

// A team's first item gets the total. The host repeats this order in totalOfParts().
FUNCTION Real teamTotal(Group group, GLOBAL const Real* parts, int groups, int pitch) {
  Real total = 0;
  NOT_UNROLLED
  for (int first = itemIndex() % TEAM_SIZE; first < groups; first += PARTS_BATCH * TEAM_SIZE) {
    Real terms[PARTS_BATCH];
    UNROLLED
    for (int b = 0; b < PARTS_BATCH; ++b) {
      const int g = first + b * TEAM_SIZE;
      terms[b] = parts[(Offset)(g < groups ? g : first) * pitch];
    }
    UNROLLED
    for (int b = 0; b < PARTS_BATCH; ++b) total += first + b * TEAM_SIZE < groups ? terms[b] : 0;
  }
  teamSums(group, &total, 1, TEAM_SIZE);
  return total;
}

// The totals pass through their own stretch of local memory, after that of publishSums().
FUNCTION void finishSums(Group group, GLOBAL const Real* bank, int groups, int count,
                         Real* totals) {
  LOCAL Real* shared = sharedSums(group) + MAX_SUMS * TEAMS;
  for (int first = 0; first < count; first += TEAMS) {
    const int s = first + itemIndex() / TEAM_SIZE;
    const Real total = teamTotal(group, bank + partAt(1, groups, 0, s), s < count ? groups : 0, 1);
    if (s < count && itemIndex() % TEAM_SIZE == 0) shared[s] = total;
  }
  syncGroup();
  for (int s = 0; s < count; ++s) totals[s] = shared[s];
}
