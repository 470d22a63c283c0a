// Host only: the commonest pass of a cycle, whose matrix has rounded scalars side by side. A slice
// is only a few dozen cycles of work, so all that is the same for each is settled before the loop.

template <int storage>
FUNCTION Pack multiplyScalarSlice(const Real* values, const int* indices, const int* header,
                                  const Real* source) {
  using Entry = std::conditional_t<storage == STORES_HALVES, short, float>;
  const Entry* next = reinterpret_cast<const Entry*>(values) + header[SLICE_VALUES_AT];
  const int kind = header[SLICE_STEPS_AND_KIND] & SLICE_KIND_MASK;
  const Entry* const end =
      next + Offset{header[SLICE_STEPS_AND_KIND] >> SLICE_STEPS_SHIFT} * SLICE_ROWS;
  const int* columns = indices + header[SLICE_INDICES_AT];
  Pack sum = broadcast(0);
  const auto addSteps = [&](int intsOfStep, auto load) INLINED {
    for (; next != end; next += SLICE_ROWS, columns += intsOfStep)
      sum = mulAdd(loadLevelEntries(storage, reinterpret_cast<const Real*>(next), 0), load(), sum);
  };
  if (kind == SLICE_NEAR_COLUMNS) {
    const Real* const base = source + header[SLICE_FIRST_ROW];
    addSteps(SLICE_ROWS / 2,
             [&]() INLINED { return gatherPack(base, reinterpret_cast<const short*>(columns)); });
  } else if (kind == SLICE_DIAGONALS) {
    addSteps(1, [&]() INLINED { return loadPack(source + *columns); });
  } else {
    addSteps(SLICE_ROWS, [&]() INLINED { return gatherPack(source, columns); });
  }
  return sum;
}

// As passSideBySide(), for slices without padded rows
template <int storage>
SHARED_FUNCTION void passWholeSlices(const Passage* p, Offset row, Offset end) {
  const Real *const values = p->values, *const source = p->source;
  const int* const indices = p->indices;
  const float* const rowFactors =
      p->shape.rowFactorsAt ? reinterpret_cast<const float*>(values) + p->shape.rowFactorsAt
                            : nullptr;
  const Real *const first = p->end.first, *const second = p->end.second,
                    *const scales = p->end.scales;
  Real* const target = p->end.target;
  const Pack factor = broadcast(p->end.factor), firstFactor = broadcast(p->end.firstFactor),
             secondFactor = broadcast(p->end.secondFactor);
  for (const int* header = indices + row / SLICE_ROWS * SLICE_FIELDS; row < end;
       row += SLICE_ROWS, header += SLICE_FIELDS) {
    Pack sum = multiplyScalarSlice<storage>(values, indices, header, source);
    if (rowFactors) sum = sum * loadFloats(rowFactors + row);
    sum = factor * sum;
    if (first) sum = mulAdd(firstFactor, loadPack(first + row), sum);
    if (second) sum = mulAdd(secondFactor, loadPack(second + row), sum);
    if (scales) sum = sum * loadPack(scales + row);
    storePack(target + row, sum);
  }
}

void passRoundedScalars(const Passage* p, Rows nodes) {
  const int rows = nodes.end < p->end.rows ? nodes.end : p->end.rows;
  const int whole = rows / SLICE_ROWS * SLICE_ROWS;
  if (p->shape.storage == STORES_HALVES) {
    passWholeSlices<STORES_HALVES>(p, nodes.begin, whole);
  } else {
    passWholeSlices<STORES_FLOATS>(p, nodes.begin, whole);
  }
  passSideBySide(p, {whole > nodes.begin ? whole : nodes.begin, nodes.end}, p->shape.storage, 1, 1);
}
