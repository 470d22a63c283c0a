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
  SCALES_LEFT = 1,       // a diagonal preconditioner is fused on the left
  SCALES_RIGHT = 2,      // or on the right
  APPLIES_RIGHT = 4,     // another preconditioner is applied on the right, between launches
  PLAIN_NORM = 8,        // CG tests r.r
  NATURAL_NORM = 16,     // CG tests r.z
  PAPER_FORM = 32,       // the recurrence of Rupp et al.
  REORTHOGONALISE = 64,  // GMRES projects each vector a second time, one step late
  FIRST_DIRECTION = 128  // there is no earlier one
};

// One iteration of CG or BiCGStab. Their ledger is a log of MAX_RUN_AHEAD records, then banks of
// partial sums. Iteration k fills bank k % 2 from the totals of the other, which it logs.
typedef struct {
  Real lowest, highest;  // the queue pauses at a squared norm that is not between these,
  Real rzSign, pqSign;   // or when one of CG's sums loses its sign
  int options;
  int bank;        // the one to fill
  int slot;        // in the log; slot 0 never pauses, since the host has seen its sums
  int iterations;  // for the kernels that run several
} Step;

enum { RECORD_RAN = MAX_SUMS - 1 };
enum { MIDDLE_BANK = 2, BANKS };  // for sums that the same iteration uses up

// Where beta is predicted, an iteration's first sum is not zero if the prediction did not hold.
// The direction is then left unturned, until the host has seen the new residual's sums.
enum { SUM_UNTURNED, PREDICTING_SUMS };

enum { CG_R, CG_P, CG_Q, CG_VECTORS, CG_Z = CG_VECTORS, CLASSICAL_CG_VECTORS };
enum {
  CG_RZ = PREDICTING_SUMS,
  CG_NORM,
  CG_UPDATE_SUMS,
  CG_PQ = CG_UPDATE_SUMS,
  CG_QZ,
  CG_QDQ,
  CG_SUMS
};
// The classical form has r.r first, then r.z, z.z and p.q in the same places.
enum { CG_RR, CG_MOVE_SUMS, CLASSICAL_CG_SUMS = CG_PQ + 1 };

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
  BCGS_RHO = PREDICTING_SUMS,
  BCGS_NORM,
  BCGS_SHOWN_TS,  // these three are one and the same multiple of the half step's totals
  BCGS_SHOWN_TT,
  BCGS_SHOWN_SS,
  BCGS_UPDATE_SUMS,
  BCGS_V_SHADOW = BCGS_UPDATE_SUMS,
  BCGS_SUMS
};
enum { BCGS_TS, BCGS_TT, BCGS_T_SHADOW, BCGS_SS, BCGS_S_SHADOW, BCGS_HALF_STEP_SUMS };

// With t = 0 the half step is all there is, and it still has to reach x.
ANYWHERE Real bcgsOmega(const Real* middle) {
  return middle[BCGS_TT] == 0 ? 0 : middle[BCGS_TS] / middle[BCGS_TT];
}

// Whether the next r = s - omega t, and its r.r*, keep this share of their terms.
ANYWHERE int bcgsStepKeeps(const Real* middle, Real share) {
  const Real omega = bcgsOmega(middle);
  const Real rho = middle[BCGS_S_SHADOW] - omega * middle[BCGS_T_SHADOW];
  const Real least = share * middle[BCGS_S_SHADOW];
  return middle[BCGS_SS] - omega * middle[BCGS_TS] > share * middle[BCGS_SS] &&
         (rho < 0 ? -rho : rho) > (least < 0 ? -least : least);
}

// Whether s.r*, which the paper takes as zero, is at most this share of omega t.r*.
ANYWHERE int bcgsDropsLittle(const Real* middle, Real share) {
  const Real most = share * bcgsOmega(middle) * middle[BCGS_T_SHADOW];
  return (middle[BCGS_S_SHADOW] < 0 ? -middle[BCGS_S_SHADOW] : middle[BCGS_S_SHADOW]) <=
         (most < 0 ? -most : most);
}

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
