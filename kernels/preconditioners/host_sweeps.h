// Host only: the transpose of a sweep without its pivots,  x_j += E_ij' x_i,  from the last slice
// to the first. So a symmetric preconditioner needs only one triangle. Rows of a level may add to
// the same place, which is why one thread takes a whole level.

template <class Index>
FUNCTION void addToLanes(Real* x, const Index* at, Pack terms) {
  UNROLLED
  for (int lane = 0; lane < LANES; ++lane)
    x[at[lane]] += terms.part[lane / PART_LANES][lane % PART_LANES];
}

template <int most>
FUNCTION void scatterSlice(const int* header, int size, const Real* values, const int* indices,
                           Real* x) {
  const int packed = header[SLICE_STEPS_AND_KIND], firstRow = header[SLICE_FIRST_ROW];
  const int nodes = nodesOfSlice(packed), steps = packed >> SWEEP_STEPS_SHIFT;
  Pack known[most];
  UNROLLED
  for (int r = 0; r < most; ++r) {
    known[r] = r >= size                     ? broadcast(0)
               : packed & SWEEP_ACROSS       ? broadcast(x[firstRow + r])
               : most == 1 && nodes == LANES ? loadPack(x + firstRow)
                                             : loadStrided(x + firstRow + r, size, nodes);
  }
  values += header[SLICE_VALUES_AT] + size * size * LANES;
  const auto nextTerms = [&]() INLINED {
    Pack sum = broadcast(0);
    UNROLLED
    for (int r = 0; r < most; ++r) {
      if (r >= size) break;
      prefetchLine(values - 2 * VALUES_AHEAD);
      const Pack entries = loadPack(values);
      sum = r == 0 ? entries * known[r] : mulAdd(entries, known[r], sum);
      values += LANES;
    }
    return sum;
  };

  const int* columns = indices + header[SLICE_INDICES_AT];
  if (most == 1 && (packed & SLICE_KIND_MASK) == SLICE_DIAGONALS) {
    for (int k = 0; k < steps; ++k)
      storePack(x + columns[k], loadPack(x + columns[k]) + nextTerms());
  } else if ((packed & SLICE_KIND_MASK) == SLICE_NEAR_COLUMNS) {
    const auto* offsets = reinterpret_cast<const short*>(columns);
    for (Offset k = 0; k < steps; ++k) addToLanes(x + firstRow, offsets + k * LANES, nextTerms());
  } else {
    for (Offset k = 0; k < steps; ++k) addToLanes(x, columns + k * LANES, nextTerms());
  }
}

KERNEL void sweepTransposed(const Sweep& sweep, const Real* values, const int* indices, Real* x) {
  for (Offset slice = indices[sweep.endLevel] - 1; slice >= indices[sweep.firstLevel]; --slice) {
    const int* header = indices + sweep.slicesAt + slice * SLICE_FIELDS;
    const int size = sizeOfNodes(header[SLICE_STEPS_AND_KIND]);
    if (size == 1) {
      scatterSlice<1>(header, 1, values, indices, x);
    } else if (size == 3) {
      scatterSlice<3>(header, 3, values, indices, x);
    } else {
      scatterSlice<MAX_NODE_ROWS>(header, size, values, indices, x);
    }
  }
}
