// What kernels and host code must agree on: types, constants and by-value kernel arguments.
// Wide members come first, so that every compiler lays the structs out alike.
#ifndef PIPEGPU_KERNELS_ARGUMENTS_H
#define PIPEGPU_KERNELS_ARGUMENTS_H

#ifdef __cplusplus
namespace pipegpu {
typedef long long Offset;
#else
typedef long Offset;
#endif

#ifdef PIPEGPU_SINGLE
typedef float Real;
#define SMALLEST_FULL_SUM 1e-30f
#define LEAST_UNCANCELLED 4e-3f
#else
#ifdef __OPENCL_VERSION__
#pragma OPENCL EXTENSION cl_khr_fp64 : enable
#endif
typedef double Real;
// Below this, a sum may have lost terms to underflow.
#define SMALLEST_FULL_SUM 1e-290
// A predicted sum that is at least this share of its terms keeps two thirds of its digits.
#define LEAST_UNCANCELLED 1e-5
#endif

// For the few functions that the solvers' host code calls too
#ifdef __CUDACC__
#define ANYWHERE static __device__ __forceinline__
#else
#define ANYWHERE static inline
#endif

#if defined(__OPENCL_VERSION__) || defined(__CUDACC__)
#define squareRoot sqrt
#define magnitude fabs
#else
// Not from <cmath>, whose inline functions the linker would share between instruction sets.
ANYWHERE Real squareRoot(Real a) { return sizeof a == 4 ? __builtin_sqrtf(a) : __builtin_sqrt(a); }
ANYWHERE Real magnitude(Real a) { return a < 0 ? -a : a; }
#endif

enum {
  TILE_ROWS = 192,      // rows are sorted, multiplied and shared out in tiles of this many
  CPU_SLICE_ROWS = 8,   // one SIMD vector
  GPU_SLICE_ROWS = 32,  // one coalesced load
  VECTOR_PADDING = 32,  // work vectors are filled up with zeros to a multiple of this
  MAX_SUMS = 8,         // sums in one group's part of a bank, and entries in a log record
  MAX_RUN_AHEAD = 64    // iterations between two reads
};

// Group g owns the rows from g * groupRows, a multiple of TILE_ROWS.
typedef struct {
#ifdef __cplusplus
  const int* groupStarts;  // on the host, if not null: such multiples instead, and then `rows`
#else
  Offset unused;
#endif
  int rows;
  int groups;
  int groupRows;
  int stride;  // from one work vector to the next
} Grid;

// ---- Matrices: see matrix/product.h for the storage ----

enum {
  FORM_SLICED,  // y = Ax, from slices and long rows
  FORM_CSR,     // y = Ax, from long rows alone
  FORM_ADDED,   // y += Ax, from long rows alone
  FORM_LENT,    // y = Ax, on the host, from the arrays of a LentRows
  FORM_ABSENT   // y holds the product already
};

enum {
  SLICE_DIAGONALS,     // an int a step: lane l reads column index + l
  SLICE_NEAR_COLUMNS,  // a short a lane and step, relative to the first row
  SLICE_FAR_COLUMNS,   // an int a lane and step
  SLICE_KIND_MASK = 3,
  SLICE_SCATTERED = 4,  // the columns follow a short a lane: its row after the first, or -1
  SLICE_STEPS_SHIFT = 3
};

enum { PIECE_COLUMN = -1 };  // where x is 1

enum { SLICE_VALUES_AT, SLICE_INDICES_AT, SLICE_FIRST_ROW, SLICE_STEPS_AND_KIND, SLICE_FIELDS };

typedef struct {
  Offset sourceAt;  // where x starts in its buffer
  int form;
  int blockSize;
  int rowLanes;  // work-items that share a long row
  int slicesAt;
  int longRowsAt;
  int longColumnsAt;
  int longValuesAt;
  int scalarPlanes;  // whether scalar slices lie in planes
} Layout;

typedef struct {
  int at, count;  // in the indices
  int groups;
} Pieces;

// ---- Triangular sweeps: see preconditioners/sweeps.h ----

// A sweep's slice has the fields of a matrix's, but packs more beside its kind and steps.
enum {
  MAX_NODE_ROWS = 6,
  SWEEP_ACROSS = 4,       // the lanes share one node's entries
  SWEEP_SIZE_SHIFT = 3,   // the rows of a node
  SWEEP_NODES_SHIFT = 6,  // the nodes in the slice
  SWEEP_STEPS_SHIFT = 12,
  SHORTEST_SHARED_ROW = 128  // in the GPU shape, of sweeps and of cycles
};

typedef struct {
  Offset inAt, outAt;  // where the vectors start in their buffers
  int firstLevel, endLevel;
  int groups;
  int slicesAt;
  int storesFloats;
  int hasPivots;
  int hasSharedRows;  // a flag, where a cycle has a list: these must run within their level
  int rowsAhead;  // to prefetch: hardware loses track of levels that go back, each of them forward
} Sweep;

// Without barriers: see preconditioners/cuda_chain.h. A link is an int, of its slice, its first
// node in that, and the binary logarithm of a node's lanes.
enum { LINK_NODE_SHIFT = 3, LINK_SLICE_SHIFT = 8 };
enum { CHAIN_KNOWN_AT = VECTOR_PADDING, MAX_CHAIN_BATCH = 4 };
// The columns of a node that a lane holds at once
ANYWHERE int chainBatch(int size) {
  return size == 1 ? MAX_CHAIN_BATCH : size <= 3 ? 3 : size == 4 ? 2 : 1;
}

// ---- Multigrid cycles: see preconditioners/cycle.h ----

// A vector is at an offset in the cycle's work buffer, or is one of these.
enum { NO_VECTOR = -1, GIVEN_VECTOR = -2, RESULT_VECTOR = -3 };

// Halves are for the host alone. They are IEEE's, of HALVES_SCALE times the values, and none is
// subnormal. A pass's factor must make up for that scale.
enum { STORES_REALS, STORES_FLOATS, STORES_HALVES };
enum { HALVES_SCALE_BITS = 12, HALVES_SCALE = 1 << HALVES_SCALE_BITS };

typedef struct {
  Offset valuesAt, indicesAt;
  Offset rowFactorsAt;  // if not zero: a float for each row follows the entries, and multiplies it
  int nodes;
  int height, width;  // of a block; zero for the identity
  int runsAcross;
  int storage;
  int sharedRowsAt;  // if not zero, the pass adds the products of the `nodes` rows listed there
} LevelShape;

// target = scales * (factor M source + firstFactor first + secondFactor second)
typedef struct {
  LevelShape matrix;
  Offset source, first, second, scales, target;
  Real factor, firstFactor, secondFactor;
  int rows;
} CyclePass;

typedef struct {
  Offset givenAt, resultAt;  // where those vectors start in their buffers
  int firstPass, endPass;
  int groups;
  int firstNode;  // a wave's turn leaves out those before it
} CycleLaunch;

// ---- Stages: see schedules/listing.h ----

enum {
  SCALES_LEFT = 1,        // a diagonal preconditioner is fused on the left
  SCALES_RIGHT = 2,       // or on the right
  APPLIES_LEFT = 4,       // another preconditioner is applied on the left, between launches
  APPLIES_RIGHT = 8,      // or on the right
  PLAIN_NORM = 16,        // the test is on r.r
  NATURAL_NORM = 32,      // or on r.z
  PAPER_FORM = 64,        // the recurrence of Rupp et al.
  FIRST_DIRECTION = 128,  // there is no earlier one
  OWN_OPTIONS = 256       // from here on, each solver has its own
};

// Where a solve stands. Its ledger is a log of MAX_RUN_AHEAD records, then BANKS banks of partial
// sums, then whatever else the solver keeps. Iteration k fills bank k % 2 from the totals of the
// other, which it logs.
typedef struct {
  Offset recordAt;       // in the ledger: this iteration's totals, if they outgrow a bank
  Offset partialsAt;     // and their partial sums, `pitch` to a group
  Real lowest, highest;  // a block pauses at a squared norm that is not between these,
  Real rzSign, pqSign;   // or when one of CG's sums loses its sign
  Real factor;           // from the host, for a stage that needs one
  int options;
  int bank;        // the one to fill
  int slot;        // in the log; slot 0 never pauses, since the host has seen its sums
  int gate;        // a launch does nothing unless the iteration of this slot runs
  int iterations;  // in the block
  int column;      // of a basis that grows
  int pitch;
  int summaryGroups;
} Step;

ANYWHERE void moveToNextIteration(Step* step) {
  step->bank = 1 - step->bank;
  ++step->slot;
  ++step->column;
  step->recordAt += step->pitch;
}

enum { RECORD_RAN = MAX_SUMS - 1 };
// The first stands for step.bank. The second is for sums that the same iteration uses up.
enum { OWN_BANK = -1, MIDDLE_BANK = 2, BANKS };

ANYWHERE int bankAt(int groups, int bank) { return (MAX_RUN_AHEAD + bank * groups) * MAX_SUMS; }
// A group's part of a sum, in a bank. In the GPU shape a team reads a sum's parts in whole cache
// lines; in the CPU shape no two threads write to one line.
ANYWHERE int partAt(int isGpuShape, int groups, int group, int sum) {
  return isGpuShape ? sum * groups + group : group * MAX_SUMS + sum;
}
// In a short recurrence, each of the two banks has MAX_SUMS scalars to carry to the next iteration.
ANYWHERE int carryAt(int groups, int bank) { return bankAt(groups, BANKS) + bank * MAX_SUMS; }

// Where beta is predicted, an iteration's first sum is not zero if the prediction did not hold.
// The direction is then left unturned, until the host has seen the new residual's sums.
enum { SUM_UNTURNED, PREDICTING_SUMS };

// The sums that a stage yields: [first, end) of a bank
typedef struct {
  int bank, first, end;
} SumRange;

ANYWHERE SumRange sumsIn(int bank, int first, int end) {
  const SumRange range = {bank, first, end};
  return range;
}
ANYWHERE SumRange noSums(void) { return sumsIn(OWN_BANK, 0, 0); }
ANYWHERE int bankOfRange(SumRange range, int ownBank) {
  return range.bank == OWN_BANK ? ownBank : range.bank;
}

// What a product applies, and to which work vectors. The preconditioned operator K takes `from`
// through the right preconditioner to `hat`, through A to `scratch`, and through the left to `to`.
enum { BY_MATRIX, BY_PRECONDITIONER, BY_BOTH };
typedef struct {
  int by, from, hat, scratch, to;
} Operands;

ANYWHERE Operands byBoth(int from, int hat, int scratch, int to) {
  const Operands operands = {BY_BOTH, from, hat, scratch, to};
  return operands;
}
ANYWHERE Operands byMatrix(int from, int to) {
  const Operands operands = {BY_MATRIX, from, from, to, to};
  return operands;
}
ANYWHERE Operands byPreconditioner(int from, int to) {
  const Operands operands = {BY_PRECONDITIONER, from, from, to, to};
  return operands;
}

// An update and the product after it, in one pass: see schedules/waves.h
typedef struct {
  int update, product;  // their kernels
  int bandwidth;
  int wraps;  // whether the product is the next iteration's
  int isInterior;
} Wave;

#ifdef __cplusplus
}  // namespace pipegpu
#endif

#endif
