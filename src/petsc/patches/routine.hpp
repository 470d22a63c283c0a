// Puts the plugin's code in the place of PETSc's: in a registry of types, or in one Mat.
#pragma once

#include "petsc/objects.hpp"
#include "petsc/patches/detour.hpp"

namespace pipegpu {

// Returns the creator that the type had. If there was none, the type stays unknown.
template <class Creator>
Creator replaceCreator(PetscFunctionList& registry, const char* type, Creator creator) {
  Creator before = nullptr;
  check(PetscFunctionListFind(registry, type, &before));
  if (before) check(PetscFunctionListAdd(&registry, type, creator));
  return before;
}

// With a null hook, the type gets its own creator back.
template <class Handle>
void divertCreator(PetscFunctionList& registry, const char* type,
                   typename Detours<PetscErrorCode (*)(Handle)>::Hook hook) {
  PetscErrorCode (*creator)(Handle) = nullptr;
  check(PetscFunctionListFind(registry, type, &creator));
  const auto before = std::exchange(creator, stockOf(creator));
  if (hook) divert(creator, hook);
  if (creator != before) replaceCreator(registry, type, creator);
}

// Puts a Patch, which lives on the Mat, in front of one of its routines, until PETSc sets that
// anew. Its run(matrix, arguments...) returns false to leave a call to PETSc.
template <class Patch, class... Arguments>
Patch& patchRoutine(Mat matrix, PetscErrorCode (*&routine)(Mat, Arguments...)) {
  if (stockOf(routine) == routine) detach<Patch>(asObject(matrix));
  divert(routine, [](PetscErrorCode (*stock)(Mat, Arguments...), Mat own, Arguments... arguments) {
    return guarded([&] {
      Patch* patch = findAttachment<Patch>(asObject(own));
      if (!patch || !patch->run(own, arguments...)) check(stock(own, arguments...));
    });
  });
  return attachment<Patch>(asObject(matrix));
}

// Gives a matrix its own products and sweeps back.
inline void removeLeafDetours(Mat matrix) {
  _MatOps& routines = *matrix->ops;
  routines.mult = stockOf(routines.mult), routines.multadd = stockOf(routines.multadd);
  routines.sor = stockOf(routines.sor), routines.solve = stockOf(routines.solve);
}

// MatRetrieveValues() alone changes entries without raising the object's state. This mends that.
void raiseStateOnRetrieval(Mat matrix);

}  // namespace pipegpu
