// A multigrid cycle is a list of passes, each a product with its epilogue:
//   target = scales * (factor M source + firstFactor first + secondFactor second)
// The target may be `first` or `second`. Only the identity reads the given vector.
//
// M has blocks of height x width, up to MAX_NODE_ROWS each way, so a node is `height` rows. Its
// indices start with the slices' headers, whose SLICE_FIRST_ROW is the base of near columns.
//  - A slice is SLICE_ROWS consecutive nodes side by side. Each step has the columns of a block,
//    and a pack for each of its entries, column after column.
//  - In a matrix that runs across, a slice is one node, with SLICE_ROWS of its blocks in each step.
//  - In the GPU shape, a node much longer than the rest is empty in its slice. A second pass gives
//    each of its rows to a whole group. A row's header has its count of entries in place of steps.
//  - Padding is zero. Only blocks of one entry have diagonals or near columns.

typedef struct {
  GLOBAL const Real* first;
  GLOBAL const Real* second;
  GLOBAL const Real* scales;
  GLOBAL Real* target;
  Real factor, firstFactor, secondFactor;
  int rows;
} PassEnd;

typedef struct {
  LevelShape shape;
  GLOBAL const Real* values;
  GLOBAL const int* indices;
  GLOBAL const Real* source;
  PassEnd end;
  // What `end` was read from
  GLOBAL const CyclePass* pass;
  GLOBAL Real* work;
  GLOBAL Real* result;
} Passage;

FUNCTION GLOBAL const Real* termAt(GLOBAL const Real* work, Offset at) {
  return at == NO_VECTOR ? 0 : work + at;  // NOLINT(modernize-use-nullptr): OpenCL C has none
}

FUNCTION PassEnd readEnd(GLOBAL const CyclePass* pass, GLOBAL Real* work, GLOBAL Real* result) {
  const PassEnd end = {
      termAt(work, pass->first),  termAt(work, pass->second),
      termAt(work, pass->scales), pass->target == RESULT_VECTOR ? result : work + pass->target,
      (Real)pass->factor,         (Real)pass->firstFactor,
      (Real)pass->secondFactor,   pass->rows};
  return end;
}

// A GPU reads it again, for it has no registers to hold it in during the product.
FUNCTION PassEnd endOf(const Passage* p) {
  return LANES == 1 ? readEnd(p->pass, p->work, p->result) : p->end;
}

FUNCTION void finishPassRows(const Passage* p, int row, Pack product) {
  const PassEnd end = endOf(p);
#ifdef HAS_HALVES
  if (p->shape.rowFactorsAt)
    product = product * loadFloats((const float*)p->values + p->shape.rowFactorsAt + row);
#endif
  Pack sum = broadcast(end.factor) * product;
  if (end.first) sum = mulAdd(broadcast(end.firstFactor), loadPack(end.first + row), sum);
  if (end.second) sum = mulAdd(broadcast(end.secondFactor), loadPack(end.second + row), sum);
  if (end.scales) sum = sum * loadPack(end.scales + row);
  storeRows(end.target, row, end.rows, sum);
}

FUNCTION Pack loadLevelEntries(int storage, GLOBAL const Real* values, Offset at) {
#ifdef HAS_HALVES
  if (storage == STORES_HALVES) return loadHalves((const short*)values + at);
#endif
  return loadFactors(storage, values, at);
}

FUNCTION Pack addScalarSteps(const Passage* p, GLOBAL const int* header, int lane, int storage,
                             Pack sum) {
  const int packed = readOnly(header + SLICE_STEPS_AND_KIND), steps = packed >> SLICE_STEPS_SHIFT;
  GLOBAL const int* columns = p->indices + readOnly(header + SLICE_INDICES_AT);
  const Offset at = (Offset)readOnly(header + SLICE_VALUES_AT) + lane;
#define ADD_STEPS(x)                      \
  ADD_TERMS(addProduct, sum, 0, steps, 1, \
            loadLevelEntries(storage, p->values, at + k * SLICE_ROWS), x)
  if ((packed & SLICE_KIND_MASK) == SLICE_DIAGONALS) {
    ADD_STEPS(loadPack(p->source + readOnly(columns + k) + lane))
  } else if ((packed & SLICE_KIND_MASK) == SLICE_NEAR_COLUMNS) {
    GLOBAL const Real* base = p->source + readOnly(header + SLICE_FIRST_ROW);
    ADD_STEPS(gatherPack(base, (GLOBAL const short*)columns + (k * SLICE_ROWS + lane)))
  } else {
    ADD_STEPS(gatherPack(p->source, columns + (k * SLICE_ROWS + lane)))
  }
#undef ADD_STEPS
  return sum;
}

// In this and the following, `most` is a constant that unrolls the loops over a node's rows.
FUNCTION void addBlockSteps(const Passage* p, GLOBAL const int* header, int lane, int storage,
                            int most, int size, Pack* sums) {
  const int steps = readOnly(header + SLICE_STEPS_AND_KIND) >> SLICE_STEPS_SHIFT;
  const int width = p->shape.width;
  GLOBAL const int* columns = p->indices + readOnly(header + SLICE_INDICES_AT) + lane;
  Offset at = (Offset)readOnly(header + SLICE_VALUES_AT) + lane;
#define ADD_COLUMN(x)                                                                             \
  FOR_LOADED_ROWS(r) {                                                                            \
    sums[r] =                                                                                     \
        mulAdd(loadLevelEntries(storage, p->values, at + loadedRow(r) * SLICE_ROWS), x, sums[r]); \
  }                                                                                               \
  at += (Offset)size * SLICE_ROWS
#ifdef HAS_TRIPLES
  for (int k = 0; width % 3 == 0 && k < steps; ++k, columns += SLICE_ROWS) {
    for (int c = 0; c < width; c += 3) {
      Pack xs[3];
      gatherTriples(p->source + c, columns, xs);
      for (int line = 0; storage == STORES_HALVES && 4 * line < 3 * size; ++line)
        prefetchLine((const short*)p->values + at + 4 * (VALUES_AHEAD + line * SLICE_ROWS));
      ADD_COLUMN(xs[0]);
      ADD_COLUMN(xs[1]);
      ADD_COLUMN(xs[2]);
    }
  }
  if (width % 3 == 0) return;
#endif
  NOT_UNROLLED
  for (int k = 0; k < steps; ++k, columns += SLICE_ROWS) {
    Pack xs[2];
    if (LANES == 1 && most > 4) {  // two columns at once would not fit a GPU's registers
      NOT_UNROLLED
      for (int c = 0; c < width; ++c) {
        xs[0] = gatherPack(p->source + c, columns);
        ADD_COLUMN(xs[0]);
      }
      continue;
    }
    NOT_UNROLLED
    for (int c = 0; c + 1 < width; c += 2) {
      gatherPairs(p->source + c, columns, xs);
      ADD_COLUMN(xs[0]);
      ADD_COLUMN(xs[1]);
    }
    if (width % 2 == 0) continue;
    xs[0] = gatherPack(p->source + (width - 1), columns);
    ADD_COLUMN(xs[0]);
  }
#undef ADD_COLUMN
}

FUNCTION void addLevelSlice(const Passage* p, int slice, int lane, int storage, int most, int size,
                            Pack* sums) {
  GLOBAL const int* header = p->indices + (Offset)slice * SLICE_FIELDS;
  if (most == 1) {
    sums[0] = addScalarSteps(p, header, lane, storage, sums[0]);
  } else {
    addBlockSteps(p, header, lane, storage, most, size, sums);
  }
}

// `products` has those of LANES nodes, row after row.
FUNCTION void finishNodes(const Passage* p, int firstNode, int most, int size,
                          const Real* products) {
  FOR_NODE_ROWS(r) {
    const int row = firstNode * size + r * LANES;
    if (row < endOf(p).rows) finishPassRows(p, row, loadPack(products + r * LANES));
  }
}

FUNCTION void passSideBySide(const Passage* p, Rows nodes, int storage, int most, int size) {
  NOT_UNROLLED
  for (int node = firstPack(nodes); node < nodes.end; node += PACK_STEP) {
    Pack sums[MAX_NODE_ROWS];
    clearSums(sums, most);
    addLevelSlice(p, (int)((unsigned)node / SLICE_ROWS),
                  LANES == SLICE_ROWS ? 0 : node % SLICE_ROWS, storage, most, size, sums);
    if (most == 1) {
      finishPassRows(p, node, sums[0]);
      continue;
    }
    Real products[MAX_NODE_ROWS * LANES], lanes[LANES];
    FOR_NODE_ROWS(r) {
      storePack(lanes, sums[r]);
      for (int l = 0; l < LANES; ++l) products[l * size + r] = lanes[l];
    }
    finishNodes(p, node, most, size, products);
  }
}

// A team takes a node.
FUNCTION void passAcross(Group group, const Passage* p, Rows nodes, int storage, int most,
                         int size) {
  NOT_UNROLLED
  for (int next = nodes.begin; next < nodes.end; next += TEAMS * LANES) {
    const int firstNode = next + itemIndex() / TEAM_SIZE * LANES;
    Real products[MAX_NODE_ROWS * LANES];
    for (int l = 0; l < LANES; ++l) {
      Pack sums[MAX_NODE_ROWS];
      clearSums(sums, most);
      NOT_UNROLLED
      for (int lane = itemIndex() % TEAM_SIZE; lane < SLICE_ROWS && firstNode + l < nodes.end;
           lane += TEAM_SIZE * LANES) {
        addLevelSlice(p, firstNode + l, lane, storage, most, size, sums);
      }
      FOR_LOADED_ROWS(r) products[l * size + r] = sumLanes(sums[r]);
    }
    teamSums(group, products, most, TEAM_SIZE);
    if (itemIndex() % TEAM_SIZE == 0 && firstNode < nodes.end)
      finishNodes(p, firstNode, most, size, products);
  }
}

FUNCTION void passNodesAs(Group group, const Passage* p, Rows nodes, int storage, int most,
                          int size) {
  if (p->shape.runsAcross) {
    passAcross(group, p, nodes, storage, most, size);
  } else {
    passSideBySide(p, nodes, storage, most, size);
  }
}

FUNCTION void passNodes(Group group, const Passage* p, Rows nodes, int most, int size) {
  if (LANES > 1 && !UNROLLS_BLOCKS && most > 1) {
    passNodesAs(group, p, nodes, p->shape.storage, most, size);
#ifdef HAS_HALVES
  } else if (p->shape.storage == STORES_HALVES) {
    passNodesAs(group, p, nodes, STORES_HALVES, most, size);
#endif
  } else if (sizeof(Real) == sizeof(float) || p->shape.storage == STORES_FLOATS) {
    passNodesAs(group, p, nodes, STORES_FLOATS, most, size);
  } else {
    passNodesAs(group, p, nodes, STORES_REALS, most, size);
  }
}

FUNCTION void passSharedRows(Group group, const Passage* p, int groups) {
  for (int index = groupIndex(group); index < p->shape.nodes; index += groups) {
    GLOBAL const int* header = p->indices + p->shape.sharedRowsAt + (Offset)index * SLICE_FIELDS;
    const int row = readOnly(header + SLICE_FIRST_ROW);
    const PassEnd end = endOf(p);
    addSharedRow(group, p->shape.storage, p->values, readOnly(header + SLICE_VALUES_AT), 1,
                 p->indices + readOnly(header + SLICE_INDICES_AT),
                 readOnly(header + SLICE_STEPS_AND_KIND), p->source,
                 end.scales ? end.factor * end.scales[row] : end.factor, end.target + row);
  }
}

#ifdef HAS_HALVES
void passRoundedScalars(const Passage* p, Rows nodes);  // see host_scalar_pass.h
#endif

FUNCTION void runPass(Group group, const Passage* p, int firstNode, int groups) {
  const int height = p->shape.height, count = p->shape.nodes - firstNode;
  const int granule = LANES == 1 && p->shape.runsAcross ? 1 : SLICE_ROWS;
  const int share = ((count + granule - 1) / granule + groups - 1) / groups * granule;
  const Rows nodes = rowsFrom(firstNode + groupIndex(group) * share, share, p->shape.nodes);
  if (LANES == 1 && p->shape.sharedRowsAt) {
    passSharedRows(group, p, groups);
  } else if (height == 0) {
    NOT_UNROLLED
    for (int i = firstPack(nodes); i < nodes.end; i += PACK_STEP)
      finishPassRows(p, i, loadRows(p->source, i, endOf(p).rows));
#ifdef HAS_HALVES
  } else if (height * p->shape.width == 1 && p->shape.storage != STORES_REALS &&
             !p->shape.runsAcross) {
    passRoundedScalars(p, nodes);
#endif
  } else if (height == 1 && p->shape.width == 1) {
    passNodes(group, p, nodes, 1, 1);
  } else if (UNROLLS_EVERY_NODE) {
#define PASS_NODES(most, rows) passNodes(group, p, nodes, most, rows)
    WITH_CONSTANT_SIZE(height, PASS_NODES)
#undef PASS_NODES
  } else if (UNROLLS_BLOCKS && height == 3) {
    passNodes(group, p, nodes, 3, 3);
  } else if (UNROLLS_BLOCKS && height == MAX_NODE_ROWS) {
    passNodes(group, p, nodes, MAX_NODE_ROWS, MAX_NODE_ROWS);
  } else {
    passNodes(group, p, nodes, MAX_NODE_ROWS, height);
  }
}

// Groups cannot wait for each other, so only a launch of one group has several passes.
KERNEL void cycleKernel(Group group, CycleLaunch launch, GLOBAL const CyclePass* passes,
                        GLOBAL const Real* values, GLOBAL const int* indices, GLOBAL Real* work,
                        GLOBAL const Real* given, GLOBAL Real* result) {
  for (int index = launch.firstPass; index < launch.endPass; ++index) {
    GLOBAL const CyclePass* pass = passes + index;
    const Passage passage = {
        pass->matrix,
        values + pass->matrix.valuesAt,
        indices + pass->matrix.indicesAt,
        pass->source == GIVEN_VECTOR ? given + launch.givenAt : work + pass->source,
        readEnd(pass, work, result + launch.resultAt),
        pass,
        work,
        result + launch.resultAt};
    runPass(group, &passage, launch.firstNode, launch.groups);
    syncGroup();
  }
}

#undef FOR_NODE_ROWS
#undef FOR_LOADED_ROWS
#undef loadedRow
#undef WITH_CONSTANT_SIZE
