#include "petsc/patches/routine.hpp"

namespace pipegpu {
namespace {

constexpr const char* retrievalKey = "MatRetrieveValues_C";
// A duplicate of the Mat takes over the functions that are composed with it, and so both of these.
constexpr const char* stockRetrievalKey = "PipeGPURetrieveValues_C";

PetscErrorCode retrieveAndRaiseState(Mat matrix) {
  return guarded([&] {
    PetscErrorCode (*stock)(Mat) = nullptr;
    check(PetscObjectQueryFunction(asObject(matrix), stockRetrievalKey, &stock));
    check(stock(matrix));
    check(PetscObjectStateIncrease(asObject(matrix)));
  });
}

}  // namespace

void raiseStateOnRetrieval(Mat matrix) {
  PetscErrorCode (*current)(Mat) = nullptr;
  check(PetscObjectQueryFunction(asObject(matrix), retrievalKey, &current));
  if (!current || current == retrieveAndRaiseState) return;
  check(PetscObjectComposeFunction(asObject(matrix), stockRetrievalKey, current));
  check(PetscObjectComposeFunction(asObject(matrix), retrievalKey, retrieveAndRaiseState));
}

}  // namespace pipegpu
