// How a group walks its rows, in either shape:
//   for (int i = firstPack(rows); i < rows.end; i += PACK_STEP)

enum { PACK_STEP = GROUP_SIZE * LANES };

typedef struct {
  int begin, end;
} Rows;

FUNCTION Rows rowsFrom(int begin, int count, int limit) {
  const Rows rows = {begin, limit - begin < count ? limit : begin + count};
  return rows;
}

FUNCTION Rows ownRows(Group group, Grid grid) {
#ifdef HAS_UNEVEN_GROUPS
  if (grid.groupStarts) return {grid.groupStarts[group.index], grid.groupStarts[group.index + 1]};
#endif
  return rowsFrom(groupIndex(group) * grid.groupRows, grid.groupRows, grid.rows);
}

FUNCTION int firstPack(Rows rows) { return rows.begin + itemIndex() * LANES; }

FUNCTION void clearSums(Pack* sums, int count) {
  UNROLLED
  for (int s = 0; s < count; ++s) sums[s] = broadcast(0);
}
