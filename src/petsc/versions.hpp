// Includes PETSc, and hides what differs between its releases and configurations.
#pragma once

#include <petsc/private/kspimpl.h>
#include <petsc/private/matimpl.h>
#include <petsc/private/pcimpl.h>
#include <petscdevice.h>
#include <petscsf.h>

#include <tuple>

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

// By KSPSetDiagonalScale(), in the releases that have it
template <class Ksp>
auto scalesSystem(Ksp ksp) -> decltype(ksp->dscale == PETSC_TRUE) {
  return ksp->dscale;
}
inline bool scalesSystem(const void* /*ksp*/) { return false; }

// out = D in or D^-1 in, for the D of PCSetDiagonalScale(). The two may be one vector.
inline PetscErrorCode applyDiagonalScale([[maybe_unused]] PC pc, [[maybe_unused]] bool inverse,
                                         Vec in, Vec out) {
#if PETSC_VERSION_LT(3, 26, 0)
  return inverse ? PCDiagonalScaleRight(pc, in, out) : PCDiagonalScaleLeft(pc, in, out);
#else
  return VecCopy(in, out);
#endif
}

// Within a type's matsolve. Before 3.19 there was no KSPMatSolveTranspose(), and the flag is the
// last solve's.
template <class Ksp>
auto solvesTransposedColumns(Ksp ksp) -> decltype(ksp->transpose.solve_requested == PETSC_TRUE) {
  return ksp->transpose.solve_requested;
}
inline bool solvesTransposedColumns(const void* ksp) {
  return PETSC_VERSION_GE(3, 19, 0) && static_cast<const _p_KSP*>(ksp)->transpose_solve;
}

// Where KSPMatSolve() leaves its right-hand sides for the stopping test, in the releases that do
template <class Ksp>
auto blockOfRightHandSides(Ksp ksp) -> decltype(&ksp->mat_rhs) {
  return &ksp->mat_rhs;
}
inline Mat* blockOfRightHandSides(const void* /*ksp*/) { return nullptr; }

// A KSP's fields for that, in the releases where every type has them: the first, and the end
using FieldRange = std::pair<const void*, const void*>;
template <class Ksp>
auto orthogonalisationFieldsOf(Ksp ksp) -> decltype(FieldRange(&ksp->orthog, nullptr)) {
  return {&ksp->orthog, &ksp->lorthogwork + 1};
}
inline FieldRange orthogonalisationFieldsOf(const void* ksp) { return {ksp, ksp}; }

// The ways to apply a PC that PETSc 3.18 lacks
template <class Operations>
auto transposedBlockApplicationOf(Operations* all) -> decltype(std::tie(all->matapplytranspose)) {
  return std::tie(all->matapplytranspose);
}
inline std::tuple<> transposedBlockApplicationOf(const void* /*all*/) { return {}; }
template <class Operations>
auto blockRichardsonOf(Operations* all) -> decltype(std::tie(all->matapplyrichardson)) {
  return std::tie(all->matapplyrichardson);
}
inline std::tuple<> blockRichardsonOf(const void* /*all*/) { return {}; }
inline auto laterApplicationsOf(_PCOps& all) {
  return std::tuple_cat(transposedBlockApplicationOf(&all), blockRichardsonOf(&all));
}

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

// That of stcg and nash
inline KSPConvergedReason truncatedCurvatureReason([[maybe_unused]] KSP ksp) {
#if PETSC_VERSION_GE(3, 19, 0)
  return indefiniteMatrixReason(ksp);
#else
  return KSP_CONVERGED_CG_NEG_CURVE;
#endif
}

#if PETSC_VERSION_GE(3, 19, 0)
constexpr KSPConvergedReason edgeOfRegionReason = KSP_CONVERGED_STEP_LENGTH;
#else
constexpr KSPConvergedReason edgeOfRegionReason = KSP_CONVERGED_CG_CONSTRAINED;
#endif

// The earlier minres is Minres::Manner::lenient, has no options, and blames the matrix for an
// indefinite preconditioner.
constexpr bool minresIsPaigeAndSaunders = PETSC_VERSION_GE(3, 19, 0);

// The arguments of KSPFGMRESSetModifyPC()
struct PcModifier {
  using Function = PetscErrorCode (*)(KSP, PetscInt, PetscInt, PetscReal, void*);
#if PETSC_VERSION_GE(3, 25, 0)
  static constexpr const char* setterName = "KSPFlexibleSetModifyPC_C";
  static constexpr Function noChange = KSPFlexibleModifyPCNoChange;
#else
  static constexpr const char* setterName = "KSPFGMRESSetModifyPC_C";
  static constexpr Function noChange = KSPFGMRESModifyPCNoChange;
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

// How the user asked GMRES to orthogonalise
struct Orthogonalisation {
  bool isClassical, isModified, isRefined;

  static Orthogonalisation of(KSP ksp) {
#if PETSC_VERSION_GE(3, 26, 0)
    return {ksp->orthog == KSPOrthogonalizationClassicalGramSchmidt,
            ksp->orthog == KSPOrthogonalizationModifiedGramSchmidt,
            ksp->cgstype != KSP_ORTHOGONALIZATION_CGS_REFINE_NEVER};
#else
    PetscErrorCode (*function)(KSP, PetscInt) = nullptr;
    KSPGMRESCGSRefinementType refinement = KSP_GMRES_CGS_REFINE_NEVER;
    (void)KSPGMRESGetOrthogonalization(ksp, &function);
    (void)KSPGMRESGetCGSRefinementType(ksp, &refinement);
    return {function == KSPGMRESClassicalGramSchmidtOrthogonalization,
            function == KSPGMRESModifiedGramSchmidtOrthogonalization,
            refinement != KSP_GMRES_CGS_REFINE_NEVER};
#endif
  }
};

}  // namespace pipegpu
