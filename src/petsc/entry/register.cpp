// The two ways in: -dll_append, and PipeGPURegisterAll().
#include <cstdio>

#include "petsc/ksp/every_solve.hpp"
#include "petsc/ksp/listing.hpp"
#include "petsc/ksp/reports.hpp"
#include "petsc/logging.hpp"
#include "petsc/mat/mat_type.hpp"
#include "petsc/pc/amg_type.hpp"
#include "petsc/pc/ilu_type.hpp"
#include "petsc/placement.hpp"

using namespace pipegpu;

namespace {

bool isRegistered = false;

// PETSc starts from empty registries if it is initialised again.
PetscErrorCode finalise() {
  return guarded([] {
    isRegistered = false;
    stopWatchingSolvers();
    stopLogging();
    resetPlacements();
  });
}

// While PETSc loads the library it does not yet count as initialised.
PetscErrorCode registerAll(bool isLoading) {
  if (isRegistered) return PETSC_SUCCESS;
  if (isLoading ? PETSC_COMM_WORLD == MPI_COMM_NULL : !PetscInitializeCalled) {
    // Past PETSc's error handlers, which need a running PETSc
    std::fputs("pipegpu error: PetscInitialize() must come first.\n", stderr);
    return PETSC_ERR_ORDER;
  }
  return guarded([] {
    registerKspTypes();
    registerMatTypes();
    registerIluType();
    registerAmgType();
    startLogging();
    check(PetscRegisterFinalize(finalise));
    isRegistered = true;
    startWatchingSolvers();
  });
}

}  // namespace

PetscErrorCode PipeGPURegisterAll(void) { return registerAll(false); }

PetscErrorCode PipeGPUSetReplacement(PipeGPUReplacement replacement) {
  if (const PetscErrorCode failure = registerAll(false)) return failure;
  return guarded([&] {
    require(static_cast<unsigned>(replacement) <= PIPEGPU_REPLACE_DIRECT,
            "Unknown PipeGPUReplacement");
    setReplacing(static_cast<Replaced>(replacement));
  });
}

PetscErrorCode PipeGPUSetReplace(PetscBool replace) {
  if (const PetscErrorCode failure = registerAll(false)) return failure;
  return guarded([&] {
    setReplacing(replace ? std::max(replacedByDefault(), Replaced::solvers) : Replaced::nothing);
  });
}

PetscErrorCode KSPPipeGPUReplace(KSP ksp) {
  if (const PetscErrorCode failure = registerAll(false)) return failure;
  return guarded([&] {
    require(ksp && asObject(ksp)->classid == KSP_CLASSID, "The object must be a KSP");
    replaceIn(ksp);
  });
}

PetscErrorCode PipeGPUKeepSummary(void) { return guarded(keepSummary); }

PetscErrorCode PipeGPUGetSummary(const char** json) {
  return guarded([&] {
    require(json, "The address for the summary is null");
    require(summary(), "There is no summary without PipeGPUKeepSummary() or -pipegpu_summary");
    static std::string text;
    text = summary()->json();
    *json = text.c_str();
  });
}

// PETSc derives this name from the library's file name.
PIPEGPU_EXTERN PetscErrorCode PetscDLLibraryRegister_pipegpu(void) { return registerAll(true); }
