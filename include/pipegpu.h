/* pipegpu: fused Krylov solvers and matrix products for PETSc. See docs/options.md. */
#ifndef PIPEGPU_H
#define PIPEGPU_H

#include <petscksp.h>

#ifdef __cplusplus
#define PIPEGPU_EXTERN extern "C" __attribute__((visibility("default")))
#else
#define PIPEGPU_EXTERN extern __attribute__((visibility("default")))
#endif

#define KSPPIPECGGPU "pipecg-gpu"
#define KSPPIPEBCGSGPU "pipebcgs-gpu"
#define KSPPIPEGMRESGPU "pipegmres-gpu"
#define KSPPIPEFGMRESGPU "pipefgmres-gpu"
#define KSPPIPEMINRESGPU "pipeminres-gpu"
#define KSPPIPESTCGGPU "pipestcg-gpu"
#define KSPPIPENASHGPU "pipenash-gpu"

#define PCPIPEAMGGPU "pipeamg-gpu"
#define PCPIPEILUGPU "pipeilu-gpu"

#define MATAIJPIPEGPU "aijpipegpu"
#define MATSEQAIJPIPEGPU "seqaijpipegpu"
#define MATMPIAIJPIPEGPU "mpiaijpipegpu"

/* Registers the types above. Call it after PetscInitialize(); further calls do nothing. */
PIPEGPU_EXTERN PetscErrorCode PipeGPURegisterAll(void);

/* -pipegpu_replace: whether each KSP that gets the type cg, bcgs, gmres, fgmres, minres, stcg or
   nash from now on solves with its fused twin, and PETSc's other solvers get the host's kernels for
   their products and sweeps. A KSP keeps its type name and its setters, and the stock code runs any
   solve that the twin refuses. Registers the types too. Call it alike on all ranks. */
PIPEGPU_EXTERN PetscErrorCode PipeGPUSetReplace(PetscBool replace);

/* Each includes those before it. */
typedef enum {
  PIPEGPU_REPLACE_NOTHING,
  PIPEGPU_REPLACE_SOLVERS, /* -pipegpu_replace */
  PIPEGPU_REPLACE_PC,      /* -pipegpu_replace_pc: pipeamg-gpu may stand in for a preconditioner */
  PIPEGPU_REPLACE_DIRECT   /* -pipegpu_replace_direct: and for LU or Cholesky */
} PipeGPUReplacement;

/* The same as PipeGPUSetReplace(), for any of the three switches. */
PIPEGPU_EXTERN PetscErrorCode PipeGPUSetReplacement(PipeGPUReplacement replacement);

/* Lets the switch reach a KSP that got its type while it was off. One that is older than the
   plugin's registration gets the host's kernels, but no twin. Logically collective. */
PIPEGPU_EXTERN PetscErrorCode KSPPipeGPUReplace(KSP ksp);

/* Keeps what -pipegpu_summary would print, from now until PetscFinalize(). */
PIPEGPU_EXTERN PetscErrorCode PipeGPUKeepSummary(void);
/* That summary of this rank, as JSON. The text lasts until the next call. Not collective. */
PIPEGPU_EXTERN PetscErrorCode PipeGPUGetSummary(const char** json);

/* Why the plugin cannot run in this process, such as that it was built for another PETSc, or NULL
   if it can. It needs no PetscInitialize(). */
PIPEGPU_EXTERN const char* PipeGPUGetLoadError(void);

/* y = A x and dots[i] = y . vectors[i] for i < count, in one pass and one all-reduce.
   x and y may be among the vectors. A matrix that is not AIJ takes two passes. Collective. */
PIPEGPU_EXTERN PetscErrorCode MatPipeGPUMultDots(Mat A, Vec x, Vec y, PetscInt count,
                                                 const Vec vectors[], PetscScalar dots[]);

/* Where and how the work runs. Each setter takes a KSP, a Mat or a PC, or NULL to set the default
   for objects that get a pipegpu type later. Logically collective. */

typedef enum {
  PIPEGPU_BACKEND_AUTO,
  PIPEGPU_BACKEND_CUDA,
  PIPEGPU_BACKEND_OPENCL,
  PIPEGPU_BACKEND_HOST
} PipeGPUBackend;

typedef enum { PIPEGPU_SHAPE_AUTO, PIPEGPU_SHAPE_CPU, PIPEGPU_SHAPE_GPU } PipeGPUShape;

typedef enum {
  PIPEGPU_LAYOUT_AUTO,
  PIPEGPU_LAYOUT_SELL,
  PIPEGPU_LAYOUT_CSR,
  PIPEGPU_LAYOUT_BLOCK
} PipeGPULayout;

typedef enum {
  PIPEGPU_SIMD_AUTO,
  PIPEGPU_SIMD_AVX512,
  PIPEGPU_SIMD_AVX2,
  PIPEGPU_SIMD_BASELINE
} PipeGPUSimd;

/* -pipegpu_backend */
PIPEGPU_EXTERN PetscErrorCode PipeGPUSetBackend(PetscObject object, PipeGPUBackend backend);
/* -pipegpu_device: an index from PipeGPUViewDevices() or part of a name; NULL or "" chooses. */
PIPEGPU_EXTERN PetscErrorCode PipeGPUSetDevice(PetscObject object, const char device[]);
/* -pipegpu_shape: the form of the kernels on an OpenCL device. */
PIPEGPU_EXTERN PetscErrorCode PipeGPUSetShape(PetscObject object, PipeGPUShape shape);
/* -pipegpu_layout: how the matrix is stored on the device. */
PIPEGPU_EXTERN PetscErrorCode PipeGPUSetLayout(PetscObject object, PipeGPULayout layout);
/* -pipegpu_simd: the host back end's instruction set. */
PIPEGPU_EXTERN PetscErrorCode PipeGPUSetSimd(PetscObject object, PipeGPUSimd simd);
/* -pipegpu_threads: a limit on the host back end's threads; 0 is the rank's share of the cores. */
PIPEGPU_EXTERN PetscErrorCode PipeGPUSetThreads(PetscObject object, PetscInt threads);

/* Solver settings. Like PETSc's own, they do nothing to a KSP of another type. */

typedef enum { PIPEGPU_VARIANT_DEFAULT, PIPEGPU_VARIANT_PAPER } PipeGPUVariant;

/* -ksp_pipegpu_variant: pipegpu's recurrence, or the one of Rupp et al. */
PIPEGPU_EXTERN PetscErrorCode KSPPipeGPUSetVariant(KSP ksp, PipeGPUVariant variant);
/* -ksp_pipegpu_run_ahead: whether a device may run several iterations between two reads. */
PIPEGPU_EXTERN PetscErrorCode KSPPipeGPUSetRunAhead(KSP ksp, PetscBool runAhead);
/* -ksp_pipegpu_check_matrix: whether each solve hashes the matrix, to see changes that raised no
   object state, such as a write through a pointer. */
PIPEGPU_EXTERN PetscErrorCode KSPPipeGPUSetCheckMatrix(KSP ksp, PetscBool check);

typedef enum { PIPEGPU_MIRROR_AUTO, PIPEGPU_MIRROR_ALWAYS, PIPEGPU_MIRROR_NEVER } PipeGPUMirror;

/* -ksp_pipegpu_mirror: whether ILU, ICC, SOR, multigrid and the removal of a null space run in
   pipegpu's kernels: where that pays, wherever it is possible, or never. */
PIPEGPU_EXTERN PetscErrorCode KSPPipeGPUSetMirror(KSP ksp, PipeGPUMirror mirror);

/* Settings of pipeamg-gpu, which hold from its next set-up on. Logically collective. */

/* -pc_pipeamg_threshold: the share of its row's largest entry from which an entry is strong. */
PIPEGPU_EXTERN PetscErrorCode PCPipeAMGSetThreshold(PC pc, PetscReal threshold);
/* -pc_pipeamg_smoothing_steps: Chebyshev steps before the coarse correction, and as many after. */
PIPEGPU_EXTERN PetscErrorCode PCPipeAMGSetSmoothingSteps(PC pc, PetscInt steps);
/* -pc_pipeamg_coarse_rows: a level with at most this many rows is solved for directly. */
PIPEGPU_EXTERN PetscErrorCode PCPipeAMGSetCoarseRows(PC pc, PetscInt rows);
/* -pc_pipeamg_reuse_interpolation: whether new values keep the interpolations while those fit. */
PIPEGPU_EXTERN PetscErrorCode PCPipeAMGSetReuseInterpolation(PC pc, PetscBool reuse);
/* -pc_pipeamg_max_drift: the share by which new values may differ from a multiple of the old ones,
   and still keep all levels as they are. 0 renews the levels at every set-up. */
PIPEGPU_EXTERN PetscErrorCode PCPipeAMGSetMaxDrift(PC pc, PetscReal drift);

/* Lists this rank's back ends and devices on an ASCII viewer. Collective on the viewer. */
PIPEGPU_EXTERN PetscErrorCode PipeGPUViewDevices(PetscViewer viewer);

typedef enum {
  PIPEGPU_COUNT_LAUNCHES,      /* kernel launches */
  PIPEGPU_COUNT_READS,         /* transfers from a device; the host back end makes none */
  PIPEGPU_COUNT_WRITES,        /* transfers to a device; likewise */
  PIPEGPU_COUNT_BYTES_READ,    /* bytes in those reads */
  PIPEGPU_COUNT_BYTES_WRITTEN, /* bytes in those writes */
  PIPEGPU_COUNT_ALLREDUCES,    /* all-reduces of inner products */
  PIPEGPU_COUNT_CONVERSIONS,   /* matrices converted to a device layout */
  PIPEGPU_COUNT_REFRESHES,     /* updates of a converted matrix's values alone */
  PIPEGPU_COUNT_ALLOCATIONS,   /* device buffers allocated */
  PIPEGPU_COUNT_LIVE_BUFFERS,  /* device buffers alive now */
  PIPEGPU_COUNT_LIVE_BYTES     /* bytes in them */
} PipeGPUCounter;

/* Reads one of this process's running counts. Not collective. */
PIPEGPU_EXTERN PetscErrorCode PipeGPUGetCount(PipeGPUCounter counter, PetscInt64* count);

#endif
