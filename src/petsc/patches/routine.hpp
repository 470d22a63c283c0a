// Puts the plugin's code in the place of PETSc's: in a registry of types, or in one Mat.
#pragma once

#include "petsc/objects.hpp"

namespace pipegpu {

// Returns the creator that the type had. If there was none, the type stays unknown.
template <class Creator>
Creator replaceCreator(PetscFunctionList& registry, const char* type, Creator creator) {
  Creator before = nullptr;
  check(PetscFunctionListFind(registry, type, &before));
  if (before) check(PetscFunctionListAdd(&registry, type, creator));
  return before;
}

// Stands in front of one of a Mat's routines, until PETSc sets that anew. The Patch derives from
// this and lives on the Mat. Its run(matrix, arguments...) returns false to leave a call to PETSc.
template <class Patch, class... Arguments>
class RoutinePatch {
 public:
  using Routine = PetscErrorCode (*)(Mat, Arguments...);

  // Returns the new patch, or null if the routine has one or is absent.
  static Patch* install(Mat matrix, Routine& routine) {
    if (!routine || routine == call) return nullptr;
    Patch& patch = attach(asObject(matrix), std::make_unique<Patch>());
    patch.stock_ = std::exchange(routine, call);
    return &patch;
  }

 private:
  static PetscErrorCode call(Mat matrix, Arguments... arguments) {
    return guarded([&] {
      Patch& patch = *findAttachment<Patch>(asObject(matrix));
      if (!patch.run(matrix, arguments...)) check(patch.stock_(matrix, arguments...));
    });
  }

  Routine stock_ = nullptr;
};

// MatRetrieveValues() alone changes entries without raising the object's state. This mends that.
void raiseStateOnRetrieval(Mat matrix);

}  // namespace pipegpu
