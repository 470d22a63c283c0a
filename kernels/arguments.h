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
#else
#ifdef __OPENCL_VERSION__
#pragma OPENCL EXTENSION cl_khr_fp64 : enable
#endif
typedef double Real;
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

// ---- Matrices: see product.h for the storage ----

enum {
  FORM_SLICED,  // y = Ax, from slices and long rows
  FORM_CSR,     // y = Ax, from long rows alone
  FORM_ADDED,   // y += Ax, from long rows alone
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

// ---- Solvers ----

enum {
  SCALES_LEFT = 1,      // a diagonal preconditioner is fused on the left
  SCALES_RIGHT = 2,     // or on the right
  APPLIES_RIGHT = 4,    // another preconditioner is applied on the right, between launches
  PLAIN_NORM = 8,       // CG tests r.r
  NATURAL_NORM = 16,    // CG tests r.z
  PAPER_FORM = 32,      // the recurrence of Rupp et al.
  REORTHOGONALISE = 64  // GMRES projects each vector a second time, one step late
};

// One iteration of CG or BiCGStab. Their ledger is a log of MAX_RUN_AHEAD records, then two banks
// of partial sums. Iteration k fills bank k % 2 from the totals of the other, which it logs.
typedef struct {
  Real lowest, highest;  // the queue pauses at a squared norm that is not between these,
  Real rzSign, pqSign;   // or when one of CG's sums loses its sign
  int options;
  int bank;        // the one to fill
  int slot;        // in the log; slot 0 never pauses, since the host has seen its sums
  int iterations;  // for the kernels that run several
} Step;

enum { RECORD_RAN = MAX_SUMS - 1 };

enum { CG_R, CG_P, CG_Q, CG_FUSED_VECTORS, CG_Z = CG_FUSED_VECTORS, CG_W, CG_VECTORS };
enum { CG_RZ, CG_NORM, CG_UPDATE_SUMS, CG_PQ = CG_UPDATE_SUMS, CG_QZ, CG_QDQ, CG_SUMS };
enum {
  SPLIT_CG_RR,
  SPLIT_CG_OLD_PQ,
  SPLIT_CG_UPDATE_SUMS,
  SPLIT_CG_RZ = SPLIT_CG_UPDATE_SUMS,
  SPLIT_CG_ZZ,
  SPLIT_CG_ZW,
  SPLIT_CG_CROSS,
  SPLIT_CG_SUMS
};

// s takes r's place during an iteration. A hat marks a right-preconditioned vector.
enum {
  BCGS_R,
  BCGS_SHADOW,
  BCGS_P,
  BCGS_V,
  BCGS_T,
  BCGS_P_HAT,
  BCGS_S_HAT,
  BCGS_TEMP,
  BCGS_VECTORS
};
enum {
  BCGS_RHO,
  BCGS_NORM,
  BCGS_UPDATE_SUMS,
  BCGS_V_SHADOW = BCGS_UPDATE_SUMS,
  BCGS_DIRECTION_SUMS,
  BCGS_TS = BCGS_DIRECTION_SUMS,
  BCGS_TT,
  BCGS_T_SHADOW,
  BCGS_SS,
  BCGS_S_SHADOW,
  BCGS_SUMS
};

// One step of GMRES. Its ledger starts with a bank of MAX_SUMS a group for the norm.
typedef struct {
  Offset recordAt;    // in the ledger: this step's totals
  Offset partialsAt;  // in the ledger: `pitch` partial sums a group
  int pitch;
  int column;  // j: the basis has v_0 .. v_j-1, and then u, which will become v_j
  int options;
  int finishingGroups;
} GmresStep;

enum { GMRES_TEMP, GMRES_HAT, GMRES_BASIS };
// A record holds u.u and v_0.u from the norm's bank, then the pairs v_i.u and v_i.w for i <= j.
enum { GMRES_NORM, GMRES_XI, GMRES_PAIRS };

#ifdef __cplusplus
}  // namespace pipegpu
#endif

#endif
