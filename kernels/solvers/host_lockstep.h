// Host only: CG with Jacobi for LOCKSTEP_LANES right-hand sides, one in each lane of a pack. An
// entry of the matrix is read once for all of them, and the product needs no gathers.

// A row is a cache line, and so too short a stretch for the hardware to fetch far enough ahead.
FUNCTION Pack nextLanes(const Real* address) { return nextEntries(address, 0, VALUES_AHEAD); }

// x += alpha p,  p = Dr + beta p
FUNCTION void turnLanes(const LockstepStage stage, Offset begin, Offset end) {
  const Pack alpha = loadPack(stage.alpha), beta = loadPack(stage.beta);
  for (Offset row = begin, at = begin * LANES; row < end; ++row, at += LANES) {
    const Pack p = nextLanes(stage.p + at);
    storePack(stage.x + at, mulAdd(alpha, p, nextLanes(stage.x + at)));
    storePack(stage.p + at,
              mulAdd(beta, p, broadcast(stage.diagonal[row]) * nextLanes(stage.r + at)));
  }
}

// r -= alpha q;  sums r.z, r.r and z.z, for z = Dr
FUNCTION void updateLanes(const LockstepStage stage, Offset begin, Offset end, Real* sums) {
  const Pack minusAlpha = broadcast(-1) * loadPack(stage.alpha);
  Pack rz = broadcast(0), rr = rz, zz = rz;
  for (Offset row = begin, at = begin * LANES; row < end; ++row, at += LANES) {
    const Pack r = mulAdd(minusAlpha, nextLanes(stage.q + at), nextLanes(stage.r + at));
    const Pack z = broadcast(stage.diagonal[row]) * r;
    storePack(stage.r + at, r);
    rz = mulAdd(r, z, rz), rr = mulAdd(r, r, rr), zz = mulAdd(z, z, zz);
  }
  storePack(sums + LOCKSTEP_RZ, rz), storePack(sums + LOCKSTEP_RR, rr),
      storePack(sums + LOCKSTEP_ZZ, zz);
}

// q = Ap;  returns p.q. Two sums a row hide the latency of one.
FUNCTION Pack multiplyScalarLanes(const LockstepStage stage, Offset begin, Offset end) {
  const BlockView a = stage.matrix;
  const auto addEntry = [&](Offset k, Pack sum) INLINED {
    return mulAdd(broadcast(a.values[k]), loadPack(stage.p + Offset{a.columnIndices[k]} * LANES),
                  sum);
  };
  Pack pq = broadcast(0);
  for (Offset row = begin, k = a.starts[begin]; row < end; ++row) {
    const Offset last = a.starts[row + 1] - 1;
    Pack even = broadcast(0), odd = even;
    for (; k < last; k += 2) even = addEntry(k, even), odd = addEntry(k + 1, odd);
    if (k == last) even = addEntry(k++, even);
    prefetchLine(stage.q + row * LANES + VALUES_AHEAD);
    prefetchLine(a.values + k + VALUES_AHEAD);
    storePack(stage.q + row * LANES, even + odd);
    pq = mulAdd(even + odd, loadPack(stage.p + row * LANES), pq);
  }
  return pq;
}

// The same for blocks, `height` rows of a node at a time
template <int height>
FUNCTION Pack multiplyBlockLanes(const LockstepStage stage, Offset size, Offset begin, Offset end) {
  const BlockView a = stage.matrix;
  Pack pq = broadcast(0);
  for (Offset node = begin; node < end; ++node) {
    const Offset first = a.starts[node], last = a.starts[node + 1], pitch = (last - first) * size;
    for (Offset r = 0; r < size; r += height) {
      const Real* entry = a.values + first * size * size + r * pitch;
      const Real* ahead = entry + VALUES_AHEAD;  // the rows are too short to be streams
      Pack sums[height];
      clearSums(sums, height);
      for (Offset k = first; k < last; ++k) {
        const Real* source = stage.p + a.columnIndices[k] * size * LANES;
        prefetchLine(ahead), prefetchLine(ahead + height * size / 2), ahead += height * size;
        for (Offset c = 0; c < size; ++c, ++entry) {
          const Pack p = loadPack(source + c * LANES);
          UNROLLED
          for (int i = 0; i < height; ++i)
            sums[i] = mulAdd(broadcast(entry[i * pitch]), p, sums[i]);
        }
      }
      UNROLLED
      for (int i = 0; i < height; ++i) {
        const Offset at = (node * size + r + i) * LANES;
        storePack(stage.q + at, sums[i]);
        pq = mulAdd(sums[i], loadPack(stage.p + at), pq);
      }
    }
  }
  return pq;
}

KERNEL void runLockstepStage(const LockstepStage& stage, int begin, int end, Real* sums) {
  const Offset size = stage.matrix.height;
  if (stage.kind == LockstepStage::turn) return turnLanes(stage, begin * size, end * size);
  if (stage.kind == LockstepStage::update)
    return updateLanes(stage, begin * size, end * size, sums);
  storePack(sums + LOCKSTEP_PQ, size == 1       ? multiplyScalarLanes(stage, begin, end)
                                : size == 3     ? multiplyBlockLanes<3>(stage, 3, begin, end)
                                : size % 2 == 0 ? multiplyBlockLanes<2>(stage, size, begin, end)
                                                : multiplyBlockLanes<1>(stage, size, begin, end));
}
