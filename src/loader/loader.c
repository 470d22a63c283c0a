/* libpipegpu.so, which passes each call on to libpipegpu-impl.so beside it.

   -dll_append puts a library and all that it is linked to into the process's global scope, where
   they take symbols away from libraries that come later. So this one needs nothing but the C
   library, and opens the other locally, once it has seen that the running PETSc fits. */
#include <dlfcn.h>
#include <limits.h>
#include <pipegpu.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "running_petsc.h"

static void* implementation;
static char ownFolder[PATH_MAX], loadError[3 * PATH_MAX];

/* At once, since the program may change its working directory. */
__attribute__((constructor)) static void findOwnFolder(void) {
  Dl_info own;
  if (dladdr(&implementation, &own) && realpath(own.dli_fname, ownFolder))
    *strrchr(ownFolder, '/') = '\0';
}

static void* openImplementation(void) {
  void* const petsc = findRunningPetsc();
  if (!petsc) {
    snprintf(loadError, sizeof loadError, "this process has not loaded a shared PETSc library.");
    return NULL;
  }
  if (describeMismatch(petsc, loadError, sizeof loadError)) return NULL;

  char path[PATH_MAX + 64];
  snprintf(path, sizeof path, "%s/%s", ownFolder, PIPEGPU_IMPLEMENTATION);
  void* const library = dlopen(path, RTLD_NOW | RTLD_LOCAL);
  if (!library) {
    snprintf(loadError, sizeof loadError, "%s", dlerror());
    return NULL;
  }
  /* A PETSc in the global scope serves all. One outside it does only under the same name. */
  if (!*petscFileOf(RTLD_DEFAULT) && strcmp(petscFileOf(library), petscFileOf(petsc)) != 0) {
    snprintf(loadError, sizeof loadError,
             "pipegpu was built for the PETSc in %s, but this program runs that in %s. Build "
             "pipegpu against the program's PETSc.",
             petscFileOf(library), petscFileOf(petsc));
    return NULL;
  }
  return library;
}

const char* PipeGPUGetLoadError(void) {
  static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  pthread_mutex_lock(&mutex);
  if (!implementation) implementation = openImplementation();
  const char* const error = implementation ? NULL : loadError;
  pthread_mutex_unlock(&mutex);
  return error;
}

/* PETSc's own error handlers are out of reach without a PETSc that fits. */
static void* functionNamed(const char* name, void** known) {
  void* function = __atomic_load_n(known, __ATOMIC_ACQUIRE);
  if (function) return function;
  const char* error = PipeGPUGetLoadError();
  if (!error && !(function = dlsym(implementation, name))) error = dlerror();
  if (error) fprintf(stderr, "pipegpu error: %s\n", error);
  __atomic_store_n(known, function, __ATOMIC_RELEASE);
  return function;
}

#define PASS_ON(name, parameters, ...)                                                  \
  PetscErrorCode name parameters {                                                      \
    static void* known;                                                                 \
    __typeof__(name)* const function = (__typeof__(name)*)functionNamed(#name, &known); \
    return function ? function(__VA_ARGS__) : PETSC_ERR_LIB;                            \
  }

PIPEGPU_EXTERN PetscErrorCode PetscDLLibraryRegister_pipegpu(void);

/* clang-format off */
PASS_ON(PetscDLLibraryRegister_pipegpu, (void), )
PASS_ON(PipeGPURegisterAll, (void), )
PASS_ON(PipeGPUSetReplace, (PetscBool replace), replace)
PASS_ON(PipeGPUSetReplacement, (PipeGPUReplacement replacement), replacement)
PASS_ON(KSPPipeGPUReplace, (KSP ksp), ksp)
PASS_ON(PipeGPUKeepSummary, (void), )
PASS_ON(PipeGPUGetSummary, (const char** json), json)
PASS_ON(MatPipeGPUMultDots,
        (Mat A, Vec x, Vec y, PetscInt count, const Vec vectors[], PetscScalar dots[]),
        A, x, y, count, vectors, dots)
PASS_ON(PipeGPUSetBackend, (PetscObject object, PipeGPUBackend backend), object, backend)
PASS_ON(PipeGPUSetDevice, (PetscObject object, const char device[]), object, device)
PASS_ON(PipeGPUSetShape, (PetscObject object, PipeGPUShape shape), object, shape)
PASS_ON(PipeGPUSetLayout, (PetscObject object, PipeGPULayout layout), object, layout)
PASS_ON(PipeGPUSetSimd, (PetscObject object, PipeGPUSimd simd), object, simd)
PASS_ON(PipeGPUSetThreads, (PetscObject object, PetscInt threads), object, threads)
PASS_ON(KSPPipeGPUSetVariant, (KSP ksp, PipeGPUVariant variant), ksp, variant)
PASS_ON(KSPPipeGPUSetRunAhead, (KSP ksp, PetscBool runAhead), ksp, runAhead)
PASS_ON(KSPPipeGPUSetCheckMatrix, (KSP ksp, PetscBool check), ksp, check)
PASS_ON(KSPPipeGPUSetMirror, (KSP ksp, PipeGPUMirror mirror), ksp, mirror)
PASS_ON(PCPipeAMGSetThreshold, (PC pc, PetscReal threshold), pc, threshold)
PASS_ON(PCPipeAMGSetSmoothingSteps, (PC pc, PetscInt steps), pc, steps)
PASS_ON(PCPipeAMGSetCoarseRows, (PC pc, PetscInt rows), pc, rows)
PASS_ON(PCPipeAMGSetReuseInterpolation, (PC pc, PetscBool reuse), pc, reuse)
PASS_ON(PCPipeAMGSetMaxDrift, (PC pc, PetscReal drift), pc, drift)
PASS_ON(PipeGPUViewDevices, (PetscViewer viewer), viewer)
PASS_ON(PipeGPUGetCount, (PipeGPUCounter counter, PetscInt64* count), counter, count)
/* clang-format on */
