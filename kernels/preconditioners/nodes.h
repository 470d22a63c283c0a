// What sweeps and cycles share: their values, the rows of a node, and rows that a group shares.

FUNCTION Pack loadFactors(int storesFloats, GLOBAL const Real* values, Offset at) {
  if (!storesFloats) return prefetchLine(values + at + VALUES_AHEAD), loadEntries(values + at);
  GLOBAL const float* floats = (GLOBAL const float*)values + at;
  return prefetchLine(floats + VALUES_AHEAD), loadFloats(floats);
}

// The row's entries come CPU_SLICE_ROWS at a time, in turns with those of `size` - 1 others.
FUNCTION Pack partOfSharedRow(int storesFloats, GLOBAL const Real* values, Offset at, int size,
                              GLOBAL const int* columns, int count, GLOBAL const Real* x) {
  Pack sum = broadcast(0);
  FOR_BATCHES(itemIndex(), count, GROUP_SIZE) {
    int from[LOAD_BATCH], places[LOAD_BATCH];
    Pack entries[LOAD_BATCH], xs[LOAD_BATCH];
    FOR_STEPS places[b] = stepIndex + (stepIndex & -CPU_SLICE_ROWS) * (size - 1);
    FOR_STEPS from[b] = readOnly(columns + stepIndex);
    FOR_STEPS entries[b] = loadFactors(storesFloats, values, at + places[b]);
    FOR_STEPS xs[b] = broadcast(x[from[b]]);
    FOR_STEPS sum = addProduct(sum, orZero(isStep, entries[b]), orZero(isStep, xs[b]));
  }
  return sum;
}

// In the GPU shape: *target += factor * row . x, by all the items of a group
FUNCTION void addSharedRow(Group group, int storesFloats, GLOBAL const Real* values, Offset at,
                           int size, GLOBAL const int* columns, int count, GLOBAL const Real* x,
                           Real factor, GLOBAL Real* target) {
  Pack sum = storesFloats ? partOfSharedRow(1, values, at, size, columns, count, x)
                          : partOfSharedRow(0, values, at, size, columns, count, x);
  sum = mulAdd(broadcast(factor), sum, broadcast(itemIndex() == 0 ? *target : 0));
  publishSums(group, &sum, 1, target, 1);
  syncGroup();
}

// In the loops over a node's rows, `most` is a constant that unrolls them.
// NOLINTBEGIN(bugprone-macro-parentheses): the argument is a name.
#define FOR_NODE_ROWS(r)                  \
  UNROLLED                                \
  for (int r = 0; r < MAX_NODE_ROWS; ++r) \
    if (r < most && r < size)
// The same for a loop that loads. A GPU would wait at each branch, so it repeats the first row's.
#define FOR_LOADED_ROWS(r)                \
  UNROLLED                                \
  for (int r = 0; r < MAX_NODE_ROWS; ++r) \
    if (r < most && (LANES == 1 || r < size))
#define loadedRow(r) (Offset)(r < size ? r : 0)
// Runs call(most, size) with both constant. Else CUDA keeps each row's offset in registers.
#define WITH_CONSTANT_SIZE(size, call)    \
  switch (size) {                         \
    case 1:                               \
      call(2, 1);                         \
      break;                              \
    case 2:                               \
      call(2, 2);                         \
      break;                              \
    case 3:                               \
      call(3, 3);                         \
      break;                              \
    case 4:                               \
      call(4, 4);                         \
      break;                              \
    case 5:                               \
      call(5, 5);                         \
      break;                              \
    default:                              \
      call(MAX_NODE_ROWS, MAX_NODE_ROWS); \
  }
// NOLINTEND(bugprone-macro-parentheses)
