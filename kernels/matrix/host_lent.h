// Host only: the product with CSR arrays that are somebody else's. Loads reach into the next row,
// so the last few rows take a plain loop.

constexpr Offset LENT_ENTRIES_AHEAD = 256;

// The other lanes become zero, even from a NaN.
FUNCTION Pack keepFirstLanes(Pack pack, Offset count) {
  static constexpr Bits masks[2 * LANES] = {-1, -1, -1, -1, -1, -1, -1, -1};
  const Bits* mask = masks + LANES - count;
  return packOf([&](int i) {
    return reinterpret_cast<Part>(reinterpret_cast<PartBits>(pack.part[i]) &
                                  loadLanes<PartBits>(mask + i * PART_LANES));
  });
}

// A pack at a time, so that most rows take equally many steps
FUNCTION Real multiplyLentRow(const Index* columns, const Real* entries, Offset length,
                              const Real* x) {
  Pack sum = broadcast(0);
  for (Offset k = 0; k < length; k += LANES) {
    prefetchLine(columns + k + LENT_ENTRIES_AHEAD);
    prefetchLine(entries + k + LENT_ENTRIES_AHEAD);
#ifdef PIPEGPU_64BIT_INDICES
    const Pack known = packOfLanes([&](int lane) { return x[columns[k + lane]]; });
#else
    const Pack known = gatherPack(x, columns + k);
#endif
    const Offset left = length - k;
    sum = sum + keepFirstLanes(loadPack(entries + k) * known, left < LANES ? left : Offset{LANES});
  }
  return sumLanes(sum);
}

// `columns` has the first of each block.
template <int size>
FUNCTION void multiplyLentNode(const int* columns, const Real* entries, Offset length,
                               const Real* x, Real* y) {
  using Lanes = Real __attribute__((vector_size(4 * sizeof(Real))));
  Lanes sums[size] = {};
  for (Offset k = 0; k < length; k += size) {
    const Real* own = x + *columns++;
    const Lanes known = {own[0], own[1], size > 2 ? own[2] : 0, size > 3 ? own[3] : 0};
    UNROLLED
    for (int r = 0; r < size; ++r) sums[r] += loadLanes<Lanes>(entries + r * length + k) * known;
  }
  UNROLLED
  for (int r = 0; r < size; ++r)
    y[r] = (sums[r][0] + sums[r][1]) + ((size > 2 ? sums[r][2] : 0) + (size > 3 ? sums[r][3] : 0));
}

template <int size>
SHARED_FUNCTION void multiplyLentRowsOf(const int* indices, Offset row, int end, const Real* x,
                                        Real* y) {
  const auto rows = loadLanes<LentRows>(indices);
  const int* const blockColumns = indices + LentRows::ints;
  for (; row < end && rows.starts[row + size] + Offset{LANES} <= rows.entries; row += size) {
    const Offset first = rows.starts[row], length = rows.starts[row + 1] - first;
    if constexpr (size == 1) {
      y[row] = multiplyLentRow(rows.columns + first, rows.values + first, length, x);
    } else {
      multiplyLentNode<size>(blockColumns + first / size / size, rows.values + first, length, x,
                             y + row);
    }
  }
  for (; row < end; ++row) {
    y[row] = 0;
    for (Offset k = rows.starts[row]; k < rows.starts[row + 1]; ++k)
      y[row] += rows.values[k] * x[rows.columns[k]];
  }
}

FUNCTION void multiplyLentRows(const int* indices, int size, int begin, int end, const Real* x,
                               Real* y) {
  if (size == 1) return multiplyLentRowsOf<1>(indices, begin, end, x, y);
  if (size == 2) return multiplyLentRowsOf<2>(indices, begin, end, x, y);
  if (size == 3) return multiplyLentRowsOf<3>(indices, begin, end, x, y);
  multiplyLentRowsOf<4>(indices, begin, end, x, y);
}
