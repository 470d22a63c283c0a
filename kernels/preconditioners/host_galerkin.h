// Host only: products of sparse matrices, the inner loops of a multigrid's set-up.

// The rows that a product reads are short and far apart, so the CPU does not fetch them by itself.
FUNCTION void prefetchBlockRow(const BlockView& matrix, int row) {
  const Offset area = matrix.height * matrix.width, end = matrix.starts[row + 1] * area;
  prefetchLine(matrix.columnIndices + matrix.starts[row]);
  for (Offset at = matrix.starts[row] * area; at < end; at += 64 / sizeof(Real))
    prefetchLine(matrix.values + at);
}

// The lanes are the rows of the left blocks, in so many `parts` of a pack. `most` is a constant
// that unrolls the loops over their columns.
template <int parts, int most>
FUNCTION void multiplyBlockRowOf(const BlockRow left, const BlockView right, int size, Offset width,
                                 int* slots, BlockRow& product) {
  int* const columns = product.columns;
  Real* const packs = product.packs;
  // The places come first, so that the arithmetic has no branch that depends on them.
  int count = 0;
  for (Offset s = 0; s < left.count; ++s) {
    for (int k = right.starts[left.columns[s]], end = right.starts[left.columns[s] + 1]; k < end;
         ++k) {
      int& slot = slots[right.columnIndices[k]];
      if (slot < 0) columns[slot = count++] = right.columnIndices[k];
    }
  }
  for (Offset at = 0; at < count * width; ++at) storePack(packs + at * LANES, broadcast(0));
  for (Offset s = 0; s < left.count; ++s) {
    Part factors[most][parts] = {};
    UNROLLED
    for (int m = 0; m < most; ++m) {
      for (int i = 0; m < size && i < parts; ++i)
        factors[m][i] = loadLanes<Part>(left.packs + (s * size + m) * LANES + i * PART_LANES);
    }
    if (s + 1 < left.count) prefetchBlockRow(right, left.columns[s + 1]);
    const int begin = right.starts[left.columns[s]], end = right.starts[left.columns[s] + 1];
    const Offset pitch = (end - begin) * width;
    const Real* entry = right.values + begin * width * size;
    for (int k = begin; k < end; ++k, entry += width) {
      Real* const sums = packs + slots[right.columnIndices[k]] * width * LANES;
      UNROLLED
      for (Offset c = 0; c < width; ++c) {
        Part sum[parts];
        for (int i = 0; i < parts; ++i) sum[i] = loadLanes<Part>(sums + c * LANES + i * PART_LANES);
        UNROLLED
        for (int m = 0; m < most; ++m) {
          if (m >= size) break;
          const Part term = broadcast(entry[m * pitch + c]).part[0];
          for (int i = 0; i < parts; ++i) sum[i] = mulAdd(factors[m][i], term, sum[i]);
        }
        for (int i = 0; i < parts; ++i) storeLanes(sums + c * LANES + i * PART_LANES, sum[i]);
      }
    }
  }
  for (int s = 0; s < count; ++s) slots[columns[s]] = -1;
  product.count = count;
}

// Elasticity's shapes have code of their own.
template <int parts>
SHARED_FUNCTION void multiplyBlockRowIn(const BlockRow& left, const BlockView& right, int* slots,
                                        BlockRow& product) {
  constexpr int most = MAX_NODE_ROWS;
  const int height = right.height, width = right.width;
  if (height == 3 && width == 3)
    return multiplyBlockRowOf<parts, 3>(left, right, 3, 3, slots, product);
  if (height == 3 && width == most)
    return multiplyBlockRowOf<parts, 3>(left, right, 3, most, slots, product);
  if (height == most && width == most)
    return multiplyBlockRowOf<parts, most>(left, right, most, most, slots, product);
  multiplyBlockRowOf<parts, most>(left, right, height, width, slots, product);
}

KERNEL void multiplyBlockRow(const BlockRow& left, const BlockView& right, int* slots,
                             BlockRow& product) {
  constexpr int mostParts = (MAX_NODE_ROWS + PART_LANES - 1) / PART_LANES;
  product.height = left.height;
  if (left.height <= PART_LANES) return multiplyBlockRowIn<1>(left, right, slots, product);
  multiplyBlockRowIn<mostParts>(left, right, slots, product);
}

// Calls add(pack, factor, terms) for each of a row's packs and each of the left's entries.
template <class Add>
FUNCTION void forMaskedTerms(const MaskedRows& rows, int row, int packs, const std::uint8_t* masks,
                             Add add) {
  for (int k = rows.left.starts[row], end = rows.left.starts[row + 1]; k < end; ++k) {
    const Pack factor = broadcast(rows.left.values[k]);
    const Real* next = rows.right.values + rows.right.starts[rows.left.columnIndices[k]];
    UNROLLED
    for (int p = 0; p < packs; ++p) add(p, factor, loadIntoLanes(next, *masks++));
  }
}

FUNCTION int placeOfRow(const MaskedRows& rows, int row) {
  return rows.starts[row] - rows.starts[rows.begin];
}

// The last pack may spill into later rows, which are written after it.
template <int packs>
FUNCTION void multiplyShortMaskedRow(const MaskedRows& rows, int row, const std::uint8_t* masks) {
  Pack sums[packs];
  clearSums(sums, packs);
  forMaskedTerms(rows, row, packs, masks, [&](int p, Pack factor, Pack terms) INLINED {
    sums[p] = mulAdd(factor, terms, sums[p]);
  });
  UNROLLED
  for (int p = 0; p < packs; ++p)
    storeRows(rows.values, placeOfRow(rows, row) + p * LANES, placeOfRow(rows, rows.end), sums[p]);
}

FUNCTION void multiplyLongMaskedRow(const MaskedRows& rows, int row, int packs,
                                    const std::uint8_t* masks) {
  Real* const sums = rows.values + placeOfRow(rows, row);
  Pack last = broadcast(0);
  for (Offset p = 0; p + 1 < packs; ++p) storePack(sums + p * LANES, last);
  forMaskedTerms(rows, row, packs, masks, [&](Offset p, Pack factor, Pack terms) INLINED {
    if (p + 1 == packs) {
      last = mulAdd(factor, terms, last);
    } else {
      storePack(sums + p * LANES, mulAdd(factor, terms, loadPack(sums + p * LANES)));
    }
  });
  storeRows(rows.values, placeOfRow(rows, row) + (packs - 1) * LANES, placeOfRow(rows, rows.end),
            last);
}

// A short row's sums fit the registers.
template <int fewest>
FUNCTION void multiplyMaskedRow(const MaskedRows& rows, int row, int packs,
                                const std::uint8_t* masks) {
  if constexpr (fewest * PARTS > 8) {
    if (packs > 0) multiplyLongMaskedRow(rows, row, packs, masks);
  } else if (packs == fewest) {
    multiplyShortMaskedRow<fewest>(rows, row, masks);
  } else {
    multiplyMaskedRow<fewest + 1>(rows, row, packs, masks);
  }
}

KERNEL void multiplyMasked(const MaskedRows& given) {
  const MaskedRows rows = given;  // a copy, which no store can alias
  const std::uint8_t* masks = rows.masks;
  for (int row = rows.begin; row < rows.end; ++row) {
    const int packs = (rows.starts[row + 1] - rows.starts[row] + LANES - 1) / LANES;
    multiplyMaskedRow<1>(rows, row, packs, masks);
    masks += Offset{packs} * (rows.left.starts[row + 1] - rows.left.starts[row]);
  }
}
