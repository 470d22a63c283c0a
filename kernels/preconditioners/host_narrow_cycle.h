// Host only: a pass of a cycle whose vectors are floats. The namespace `narrow` has cycle.h for
// those. The given vector and the result are Reals, and only passes of the identity touch them.
// A load may reach one float beyond the last work vector.

KERNEL void runNarrowPass(const CycleLaunch& launch, const CyclePass& pass, const void* values,
                          const int* indices, float* work, const Real* given, Real* result) {
  const Real factor = pass.factor;
  const Offset begin = launch.firstNode, end = pass.matrix.nodes;
  if (pass.source == GIVEN_VECTOR) {
    float* const target = work + pass.target;
    for (Offset row = begin; row < end; ++row)
      target[row] = static_cast<float>(factor * given[row]);
    const float* const scales = pass.scales == NO_VECTOR ? nullptr : work + pass.scales;
    for (Offset row = begin; scales && row < end; ++row) target[row] *= scales[row];
  } else if (pass.target == RESULT_VECTOR) {
    const float* const source = work + pass.source;
    for (Offset row = begin; row < end; ++row) result[row] = factor * source[row];
  } else {
    narrow::cycleKernel({0}, launch, &pass, static_cast<const float*>(values), indices, work, work,
                        work);
  }
}

// Of the sizes. It passes over a NaN.
KERNEL Real findLargest(const Real* values, Offset count) {
  Pack largest = broadcast(0);
  for (int row = 0; row < count; row += LANES) {
    const Pack next = loadRows(values, row, static_cast<int>(count));
    largest = packOf([&](int i) {
      const auto size =
          reinterpret_cast<Part>(reinterpret_cast<PartBits>(next.part[i]) & ~PADDING_BITS);
      return size > largest.part[i] ? size : largest.part[i];
    });
  }
  Real lanes[LANES], most = 0;
  storePack(lanes, largest);
  for (const Real lane : lanes) most = lane > most ? lane : most;
  return most;
}
