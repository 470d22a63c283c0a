// The two ways in: -dll_append, and PipeGPURegisterAll().
#include <cstdio>

#include "petsc/entry/host_petsc.hpp"
#include "petsc/ksp/every_solve.hpp"
#include "petsc/ksp/listing.hpp"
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
    stopObservingSolves();
    stopLogging();
    resetPlacements();
  });
}

// Past PETSc's error handlers, which need a communicator of the right kind and a running PETSc.
PetscErrorCode failEarly(PetscErrorCode code, const std::string& message) {
  std::fprintf(stderr, "pipegpu error: %s\n", message.c_str());
  return code;
}

// While PETSc loads the library it does not yet count as initialised.
PetscErrorCode registerAll(bool isLoading) {
  if (isRegistered) return PETSC_SUCCESS;
  if (const std::string mismatch = describePetscMismatch(); !mismatch.empty()) {
    return failEarly(PETSC_ERR_LIB, mismatch + ". Build pipegpu against the program's PETSc.");
  }
  if (isLoading ? PETSC_COMM_WORLD == MPI_COMM_NULL : !PetscInitializeCalled) {
    return failEarly(PETSC_ERR_ORDER,
                     "PetscInitialize() must come first, in the shared PETSc library that pipegpu "
                     "is linked to.");
  }
  return guarded([] {
    registerKspTypes();
    registerMatTypes();
    registerIluType();
    registerAmgType();
    startLogging();
    check(PetscRegisterFinalize(finalise));
    isRegistered = true;
    startObservingSolves();
    setReplacing(replacedByOptions());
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

// PETSc derives this name from the library's file name.
PIPEGPU_EXTERN PetscErrorCode PetscDLLibraryRegister_pipegpu(void) { return registerAll(true); }
