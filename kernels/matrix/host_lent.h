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
template <class Column>
FUNCTION Real multiplyLentRow(const Column* columns, const Real* entries, Offset length,
                              const Real* x) {
  Pack sum = broadcast(0);
  for (Offset k = 0; k < length; k += LANES) {
    prefetchLine(columns + k + LENT_ENTRIES_AHEAD);
    prefetchLine(entries + k + LENT_ENTRIES_AHEAD);
    Pack known;
    if constexpr (sizeof(Column) > sizeof(int)) {
      known = packOfLanes([&](int lane) { return x[columns[k + lane]]; });
    } else {
      known = gatherPack(x, columns + k);
    }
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

// `fixedWidth` is that of the blocks, or zero.
template <int fixedWidth>
FUNCTION void multiplyBlocksOf(const BlockView matrix, int node, int end, const Real* x, Real* y) {
  const Offset width = fixedWidth > 0 ? fixedWidth : matrix.width;
  const Real* entry = matrix.values + matrix.starts[node] * width * matrix.height;
  for (y += Offset{node} * matrix.height; node < end; ++node) {
    for (int r = 0; r < matrix.height; ++r, ++y) {
      Real sums[MAX_NODE_ROWS] = {}, sum = 0;
      for (int k = matrix.starts[node]; k < matrix.starts[node + 1]; ++k, entry += width) {
        for (int c = 0; c < width; ++c)
          sums[c] += entry[c] * x[matrix.columnIndices[k] * width + c];
      }
      for (int c = 0; c < width; ++c) sum += sums[c];
      *y = sum;
    }
  }
}

KERNEL void multiplyBlocks(const BlockView& given, int node, int end, const Real* x, Real* y) {
  const BlockView matrix = given;  // a copy, which no store can alias
  const int* const starts = matrix.starts;
  for (const int last = starts[matrix.rows] - LANES;
       matrix.height * matrix.width == 1 && node < end && starts[node + 1] <= last; ++node) {
    y[node] = multiplyLentRow(matrix.columnIndices + starts[node], matrix.values + starts[node],
                              starts[node + 1] - starts[node], x);
  }
  if (matrix.width == 3) return multiplyBlocksOf<3>(matrix, node, end, x, y);
  if (matrix.width == MAX_NODE_ROWS)
    return multiplyBlocksOf<MAX_NODE_ROWS>(matrix, node, end, x, y);
  multiplyBlocksOf<0>(matrix, node, end, x, y);
}
