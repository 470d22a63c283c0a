// Includes PETSc, and hides what differs between its releases and configurations.
#pragma once

#include <petsc/private/kspimpl.h>
#include <petsc/private/matimpl.h>
#include <petsc/private/pcimpl.h>
#include <petscdevice.h>
#include <petscsf.h>

#include "device/kernel.hpp"
#include "matrix/pattern.hpp"
#include "pipegpu.h"

#if PETSC_VERSION_LT(3, 19, 0)
#define PETSC_SUCCESS 0
#endif

namespace pipegpu {

static_assert(std::is_same_v<PetscScalar, Real>, "pipegpu needs real scalars of its own precision");
static_assert(sizeof(PetscInt) == sizeof(Index), "pipegpu was configured for another index size");

#if PETSC_VERSION_GE(3, 23, 0)
using OptionItems = PetscOptionItems;
#else
using OptionItems = PetscOptionItems*;
#endif

// Has a container delete the Value that it points to.
template <class Value>
PetscErrorCode deleteWithContainer(PetscContainer container) {
#if PETSC_VERSION_GE(3, 23, 0)
  return PetscContainerSetCtxDestroy(container, [](auto address) -> PetscErrorCode {
    delete static_cast<Value*>(*static_cast<void**>(address));
    return PETSC_SUCCESS;
  });
#else
  return PetscContainerSetUserDestroy(container, [](void* pointer) -> PetscErrorCode {
    delete static_cast<Value*>(pointer);
    return PETSC_SUCCESS;
  });
#endif
}

// The state of Pmat at the last set-up
inline PetscObjectState stateAtSetUp(PC pc) {
#if PETSC_VERSION_GE(3, 26, 0)
  return pc->matstate.state;
#else
  return pc->matstate;
#endif
}

inline bool hasDiagonalScale([[maybe_unused]] PC pc) {
#if PETSC_VERSION_LT(3, 26, 0)
  return pc->diagonalscale;
#else
  return false;
#endif
}

// By KSPSetDiagonalScale() or PCSetDiagonalScale()
inline bool scalesDiagonally([[maybe_unused]] KSP ksp) {
#if PETSC_VERSION_LT(3, 26, 0)
  return ksp->dscale || hasDiagonalScale(ksp->pc);
#else
  return false;
#endif
}

// out = D in or D^-1 in, for the D of PCSetDiagonalScale(). The two may be one vector.
inline PetscErrorCode applyDiagonalScale([[maybe_unused]] PC pc, [[maybe_unused]] bool inverse,
                                         Vec in, Vec out) {
#if PETSC_VERSION_LT(3, 26, 0)
  return inverse ? PCDiagonalScaleRight(pc, in, out) : PCDiagonalScaleLeft(pc, in, out);
#else
  return VecCopy(in, out);
#endif
}

// By PCSetPreSolve(), in the releases that have it
template <class Pc>
auto hasPreSolveHook(Pc pc) -> decltype(pc->presolve != nullptr) {
  return pc->presolve != nullptr;
}
inline bool hasPreSolveHook(const void* /*pc*/) { return false; }

// Where KSPMatSolve() leaves its right-hand sides for the stopping test, in the releases that do
template <class Ksp>
auto blockOfRightHandSides(Ksp ksp) -> decltype(&ksp->mat_rhs) {
  return &ksp->mat_rhs;
}
inline Mat* blockOfRightHandSides(const void* /*ksp*/) { return nullptr; }

inline bool stopsAtNegativeCurvature([[maybe_unused]] KSP ksp) {
#if PETSC_VERSION_GE(3, 19, 0)
  return ksp->converged_neg_curve;
#else
  return false;
#endif
}

inline KSPConvergedReason indefiniteMatrixReason([[maybe_unused]] KSP ksp) {
#if PETSC_VERSION_GE(3, 19, 0)
  if (stopsAtNegativeCurvature(ksp)) return KSP_CONVERGED_NEG_CURVE;
#endif
  return KSP_DIVERGED_INDEFINITE_MAT;
}

// The earlier minres is Minres::Manner::lenient, has no options, and blames the matrix for an
// indefinite preconditioner.
constexpr bool minresIsPaigeAndSaunders = PETSC_VERSION_GE(3, 19, 0);

// The arguments of KSPFGMRESSetModifyPC()
struct PcModifier {
  using Function = PetscErrorCode (*)(KSP, PetscInt, PetscInt, PetscReal, void*);
#if PETSC_VERSION_GE(3, 25, 0)
  static constexpr Function noChange = KSPFlexibleModifyPCNoChange,
                            variesKsp = KSPFlexibleModifyPCKSP;
#else
  static constexpr Function noChange = KSPFGMRESModifyPCNoChange, variesKsp = KSPFGMRESModifyPCKSP;
#endif
#if PETSC_VERSION_GE(3, 24, 0)
  using Destroy = PetscCtxDestroyFn*;
  PetscErrorCode destroyContext() { return destroy ? destroy(&context) : PETSC_SUCCESS; }
#else
  using Destroy = PetscErrorCode (*)(void*);
  PetscErrorCode destroyContext() const { return destroy ? destroy(context) : PETSC_SUCCESS; }
#endif

  Function function = noChange;
  void* context = nullptr;
  Destroy destroy = nullptr;
};

#if defined(PETSC_HAVE_DEVICE)
constexpr bool petscHasDevices = true;
#else
constexpr bool petscHasDevices = false;
#endif

// How the user asked GMRES to orthogonalise. From 3.26 every KSP keeps this itself; before that
// each type had to, with setters and options of its own.
class Orthogonalisation {
 public:
#if PETSC_VERSION_GE(3, 26, 0)
  bool isModified(KSP ksp) const { return ksp->orthog == KSPOrthogonalizationModifiedGramSchmidt; }
  bool isClassical(KSP ksp) const {
    return ksp->orthog == KSPOrthogonalizationClassicalGramSchmidt;
  }
  bool isRefined(KSP ksp) const { return ksp->cgstype != KSP_ORTHOGONALIZATION_CGS_REFINE_NEVER; }

  void copy(KSP from, KSP to) const { to->orthog = from->orthog, to->cgstype = from->cgstype; }

  PetscErrorCode setFromOptions(OptionItems /*PetscOptionsObject*/) { return PETSC_SUCCESS; }
  template <Orthogonalisation& (*of)(KSP), class Take>
  static void listAccessors(Take /*take*/) {}
#else
  bool isModified(KSP /*ksp*/) const {
    return function_ == KSPGMRESModifiedGramSchmidtOrthogonalization;
  }
  bool isClassical(KSP /*ksp*/) const {
    return function_ == KSPGMRESClassicalGramSchmidtOrthogonalization;
  }
  bool isRefined(KSP /*ksp*/) const { return refinement_ != KSP_GMRES_CGS_REFINE_NEVER; }

  void copy(KSP /*from*/, KSP to) const {
    (void)KSPGMRESSetOrthogonalization(to, function_);
    (void)KSPGMRESSetCGSRefinementType(to, refinement_);
  }

  PetscErrorCode setFromOptions(OptionItems PetscOptionsObject) {
    PetscBool isSet = PETSC_FALSE;
    PetscFunctionBegin;
    PetscCall(PetscOptionsBoolGroupBegin("-ksp_gmres_classicalgramschmidt",
                                         "Classical Gram-Schmidt", "KSPGMRESSetOrthogonalization",
                                         &isSet));
    if (isSet) function_ = KSPGMRESClassicalGramSchmidtOrthogonalization;
    PetscCall(PetscOptionsBoolGroupEnd("-ksp_gmres_modifiedgramschmidt",
                                       "Served by delayed reorthogonalisation",
                                       "KSPGMRESSetOrthogonalization", &isSet));
    if (isSet) function_ = KSPGMRESModifiedGramSchmidtOrthogonalization;
    PetscInt index = refinement_;
    PetscCall(PetscOptionsEList("-ksp_gmres_cgs_refinement_type",
                                "Refinement is by delayed reorthogonalisation",
                                "KSPGMRESSetCGSRefinementType", KSPGMRESCGSRefinementTypes, 3,
                                KSPGMRESCGSRefinementTypes[index], &index, nullptr));
    refinement_ = static_cast<Refinement>(index);
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  // Calls take(name, accessor), with the function in accessor's `value`.
  template <Orthogonalisation& (*of)(KSP), class Take>
  static void listAccessors(Take take) {
    take("KSPGMRESSetOrthogonalization_C", Constant<setFunction<of> >());
    take("KSPGMRESGetOrthogonalization_C", Constant<getFunction<of> >());
    take("KSPGMRESSetCGSRefinementType_C", Constant<setRefinement<of> >());
    take("KSPGMRESGetCGSRefinementType_C", Constant<getRefinement<of> >());
  }

 private:
  using Function = PetscErrorCode (*)(KSP, PetscInt);
  using Refinement = KSPGMRESCGSRefinementType;
  template <auto function>
  using Constant = std::integral_constant<decltype(function), function>;

  template <Orthogonalisation& (*of)(KSP)>
  static PetscErrorCode setFunction(KSP ksp, Function function) {
    return of(ksp).function_ = function, PETSC_SUCCESS;
  }
  template <Orthogonalisation& (*of)(KSP)>
  static PetscErrorCode getFunction(KSP ksp, Function* function) {
    return *function = of(ksp).function_, PETSC_SUCCESS;
  }
  template <Orthogonalisation& (*of)(KSP)>
  static PetscErrorCode setRefinement(KSP ksp, Refinement type) {
    return of(ksp).refinement_ = type, PETSC_SUCCESS;
  }
  template <Orthogonalisation& (*of)(KSP)>
  static PetscErrorCode getRefinement(KSP ksp, Refinement* type) {
    return *type = of(ksp).refinement_, PETSC_SUCCESS;
  }

  Function function_ = KSPGMRESClassicalGramSchmidtOrthogonalization;
  Refinement refinement_ = KSP_GMRES_CGS_REFINE_NEVER;
#endif
};

}  // namespace pipegpu
