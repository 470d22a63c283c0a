// Host only: a row of blocks times a matrix of blocks, the inner loop of a multigrid's set-up.

// The lanes are the rows of the left blocks, in so many `parts` of a pack. `most` is a constant
// that unrolls the loops over their columns.
template <int parts, int most>
FUNCTION void multiplyBlockRowOf(const BlockRow left, const BlockView right, int size, int* slots,
                                 BlockRow& product) {
  const Offset width = right.width;
  int* const columns = product.columns;
  Real* const packs = product.packs;
  int count = 0;
  for (Offset s = 0; s < left.count; ++s) {
    Part factors[most][parts] = {};
    UNROLLED
    for (int m = 0; m < most; ++m) {
      for (int i = 0; m < size && i < parts; ++i)
        factors[m][i] = loadLanes<Part>(left.packs + (s * size + m) * LANES + i * PART_LANES);
    }
    const int begin = right.starts[left.columns[s]], end = right.starts[left.columns[s] + 1];
    const Offset pitch = (end - begin) * width;
    const Real* entry = right.values + begin * width * size;
    for (int k = begin; k < end; ++k) {
      int& slot = slots[right.columnIndices[k]];
      const bool isNew = slot < 0;
      if (isNew) columns[slot = count++] = right.columnIndices[k];
      Real* sums = packs + slot * width * LANES;
      for (int c = 0; c < width; ++c, ++entry, sums += LANES) {
        UNROLLED
        for (int i = 0; i < parts; ++i) {
          Part sum = isNew ? Part{} : loadLanes<Part>(sums + i * PART_LANES);
          UNROLLED
          for (int m = 0; m < most; ++m) {
            if (m < size) sum = mulAdd(factors[m][i], broadcast(entry[m * pitch]).part[0], sum);
          }
          storeLanes(sums + i * PART_LANES, sum);
        }
      }
    }
  }
  for (int s = 0; s < count; ++s) slots[columns[s]] = -1;
  product.count = count;
}

template <int parts>
SHARED_FUNCTION void multiplyBlockRowIn(const BlockRow& left, const BlockView& right, int* slots,
                                        BlockRow& product) {
  if (right.height == 3) return multiplyBlockRowOf<parts, 3>(left, right, 3, slots, product);
  if (right.height == MAX_NODE_ROWS)
    return multiplyBlockRowOf<parts, MAX_NODE_ROWS>(left, right, MAX_NODE_ROWS, slots, product);
  multiplyBlockRowOf<parts, MAX_NODE_ROWS>(left, right, right.height, slots, product);
}

KERNEL void multiplyBlockRow(const BlockRow& left, const BlockView& right, int* slots,
                             BlockRow& product) {
  constexpr int mostParts = (MAX_NODE_ROWS + PART_LANES - 1) / PART_LANES;
  product.height = left.height;
  if (left.height <= PART_LANES) return multiplyBlockRowIn<1>(left, right, slots, product);
  multiplyBlockRowIn<mostParts>(left, right, slots, product);
}
