#include "petsc/hooks.hpp"

#include <algorithm>
#include <cstring>

#include "petsc/objects.hpp"

namespace pipegpu {
namespace {

// A copy of one of PETSc's structs, from which the fields that are known to be harmless are struck
template <class Struct>
class Fields {
 public:
  explicit Fields(const Struct* object) : object_(object) {
    std::memcpy(words_, object, sizeof words_);
  }

  // From the first up to the second, which is left
  void strike(const void* first, const void* end) {
    const auto* const start = reinterpret_cast<const char*>(object_);
    char* const bytes = reinterpret_cast<char*>(words_);
    std::fill(bytes + (static_cast<const char*>(first) - start),
              bytes + (static_cast<const char*>(end) - start), 0);
  }
  template <class Field>
  void strike(const Field& field) {
    strike(&field, &field + 1);
  }

  // Flags, enumerations and small counts are far below any address.
  bool holdAddress() const {
    return std::any_of(std::begin(words_), std::end(words_),
                       [](std::int32_t word) { return word >= 4096 || word <= -4096; });
  }

 private:
  const Struct* object_;
  std::int32_t words_[sizeof(Struct) / sizeof(std::int32_t)];
};

bool pcHasHooks(PC pc) {
  Fields fields(pc);
  fields.strike(pc, &pc->reusepreconditioner);  // the header, the DM and the matrix's states
  fields.strike(pc->setfromoptionscalled);
  fields.strike(pc->mat);
  fields.strike(pc->pmat);
  fields.strike(pc->data);
  return fields.holdAddress();
}

bool hasPlainTest(KSP ksp) {
  return ksp->converged == KSPConvergedDefault || ksp->converged == KSPConvergedSkip;
}

template <class Function>
bool isSame(Function* monitor,
            PetscErrorCode (*known)(KSP, PetscInt, PetscReal, PetscViewerAndFormat*)) {
  return reinterpret_cast<void*>(monitor) == reinterpret_cast<void*>(known);
}

}  // namespace

bool hasHooks(KSP ksp, Outputs outputs) {
  Fields fields(ksp);
  fields.strike(ksp, &ksp->guess);                    // the header, the DM and the limits
  fields.strike(&ksp->rtol, &ksp->res_hist);          // tolerances, norms, b and x
  fields.strike(&ksp->chknorm, &ksp->monitor);        // counts
  fields.strike(&ksp->converged, &ksp->view);         // the test, the PC and the type's data
  fields.strike(&ksp->nwork, &ksp->transpose_solve);  // work vectors and counts
  fields.strike(ksp->setfromoptionscalled);
  const auto [first, end] = orthogonalisationFieldsOf(ksp);
  fields.strike(first, end);

  PetscBool printsReason = PETSC_FALSE;
  if (outputs == Outputs::allowed) {
    fields.strike(&ksp->res_hist, &ksp->err_hist);
    fields.strike(&ksp->pauseFinal, &ksp->reasonview);
    fields.strike(&ksp->view, &ksp->nwork);
  } else {  // older releases look this up in each solve
    check(PetscOptionsHasName(asObject(ksp)->options, asObject(ksp)->prefix,
                              "-ksp_converged_reason", &printsReason));
  }
  return printsReason || ksp->guess_knoll || !hasPlainTest(ksp) || fields.holdAddress() ||
         pcHasHooks(ksp->pc);
}

bool hasUsersCallbacks(KSP ksp) {
  const auto isPetscs = [](auto* monitor) {
    return isSame(monitor, KSPMonitorResidual) || isSame(monitor, KSPMonitorTrueResidual) ||
           isSame(monitor, KSPMonitorSingularValue);
  };
  return !hasPlainTest(ksp) ||
         !std::all_of(ksp->monitor, ksp->monitor + ksp->numbermonitors, isPetscs);
}

}  // namespace pipegpu
