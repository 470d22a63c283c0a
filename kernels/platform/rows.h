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

// A loop over [begin, end), every `stride`, whose loads come LOAD_BATCH steps at a time:
//   FOR_BATCHES(begin, end, stride) { FOR_STEPS loaded[b] = f(stepIndex); FOR_STEPS use(b); }
// Past the end, a step loads what the first of its batch does, and `isStep` is false.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define FOR_BATCHES(begin, end, stride)                                                 \
  NOT_UNROLLED                                                                          \
  for (int batch = (begin), batchEnd = (end), batchStride = (stride); batch < batchEnd; \
       batch += LOAD_BATCH * batchStride)
#define isStep (b == 0 || batch + b * batchStride < batchEnd)
#define stepIndex (isStep ? batch + b * batchStride : batch)
#define FOR_STEPS \
  UNROLLED        \
  for (int b = 0; b < LOAD_BATCH; ++b)

// sum = add(sum, factor, x) for each step of such a loop, in order. The two may refer to k.
#define ADD_TERMS(add, sum, begin, end, stride, factor, x)                       \
  FOR_BATCHES(begin, end, stride) {                                              \
    Pack factors[LOAD_BATCH], xs[LOAD_BATCH];                                    \
    FOR_STEPS {                                                                  \
      const Offset k = stepIndex;                                                \
      factors[b] = factor;                                                       \
      xs[b] = x;                                                                 \
    }                                                                            \
    FOR_STEPS sum = add(sum, orZero(isStep, factors[b]), orZero(isStep, xs[b])); \
  }
// NOLINTEND(bugprone-macro-parentheses)

// The group's parts of the sums [first, end), into a bank
FUNCTION void publishParts(Group group, int groups, const Pack* sums, int first, int end,
                           GLOBAL Real* bank) {
  publishSums(group, sums + first, end - first,
              bank + partAt(LANES == 1, groups, groupIndex(group), first),
              partAt(LANES == 1, groups, 0, 1));
}

FUNCTION Pack orZero(int isKept, Pack value) { return isKept ? value : broadcast(0); }
FUNCTION Pack addProduct(Pack sum, Pack a, Pack b) { return mulAdd(a, b, sum); }

FUNCTION void clearSums(Pack* sums, int count) {
  UNROLLED
  for (int s = 0; s < count; ++s) sums[s] = broadcast(0);
}
