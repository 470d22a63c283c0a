// Host only: scales a factor's entries and stores them as a sweep reads them, for any back end.

using PartInts = int __attribute__((vector_size(PART_LANES * sizeof(int))));

// Returns the lanes that lose more than a float's rounding: by overflow, underflow or as a NaN.
FUNCTION PartBits storeAs(float* address, Part part) {
  using Floats = float __attribute__((vector_size(PART_LANES * sizeof(float))));
  const Floats floats = __builtin_convertvector(part, Floats);
  __builtin_memcpy(address, &floats, sizeof floats);
  const PartBits size = reinterpret_cast<PartBits>(part) & ~PADDING_BITS;
  const Part magnitudes = reinterpret_cast<Part>(size);
  return ~(magnitudes <= Real{__FLT_MAX__}) | ((magnitudes < Real{__FLT_MIN__}) & (magnitudes > 0));
}
[[maybe_unused]] FUNCTION PartBits storeAs(double* address, Part part) {
  __builtin_memcpy(address, &part, sizeof part);
  return PartBits{};
}

// `most` is a constant that unrolls the loops over a node's rows.
template <int most, class Value>
FUNCTION bool fillStepsOf(const StepFill& fill, int size, Value* values) {
  const Real* const entries = fill.entries;
  const Offset width = fill.width, steps = fill.steps;
  const int* const allOrigins = fill.origins;
  PartBits misfits = {};
  for (Offset step = 0; step < steps; ++step) {
    for (Offset first = 0; first < width; first += PART_LANES) {
      const auto origins = loadLanes<PartInts>(allOrigins + step * width + first);
      const PartInts isEntry = origins >= 0;
      Part given[most] = {};
      UNROLLED
      for (int c = 0; c < most; ++c) {
        if (c >= size) break;
        const PartInts at =
            (c == 0 ? origins : origins + loadLanes<PartInts>(fill.distances[c] + first)) & isEntry;
        const Part read = partOf([&](int lane) { return entries[at[lane]]; }, PartLanes());
        given[c] = reinterpret_cast<Part>(reinterpret_cast<PartBits>(read) &
                                          __builtin_convertvector(isEntry, PartBits));
      }
      for (int r = 0; r < size; ++r) {
        Part value = loadLanes<Part>(fill.scales[r][0] + first) * given[0];
        UNROLLED
        for (int c = 1; c < most; ++c) {
          if (c < size) value = mulAdd(loadLanes<Part>(fill.scales[r][c] + first), given[c], value);
        }
        misfits |= storeAs(values + (step * size + r) * width + first, value);
      }
    }
  }
  Bits anyMisfit = 0;
  for (int lane = 0; lane < PART_LANES; ++lane) anyMisfit |= misfits[lane];
  return anyMisfit == 0;
}

template <class Value>
KERNEL bool fillSteps(const StepFill& fill, Value* values) {
  if (fill.size == 1) return fillStepsOf<1>(fill, 1, values);
  if (fill.size == 3) return fillStepsOf<3>(fill, 3, values);
  return fillStepsOf<MAX_NODE_ROWS>(fill, fill.size, values);
}
