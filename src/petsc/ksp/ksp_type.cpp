#include "petsc/ksp/ksp_type.hpp"

#include "petsc/placement.hpp"

namespace pipegpu {
namespace {

constexpr const char* variantNames[] = {"default", "paper"};
constexpr const char* mirroringNames[] = {"auto", "always", "never"};

// Null for a KSP of another type, unless that has been replaced.
SolveSettings* settingsOf(KSP ksp) {
  require(ksp && asObject(ksp)->classid == KSP_CLASSID, "The object must be a KSP");
  KspType* type = findAttachment<KspType>(asObject(ksp));
  return type ? &type->settings : nullptr;
}

}  // namespace

void KspType::install(KSP ksp, std::unique_ptr<KspType> type, Replacement* replacement) {
  placementOf(asObject(ksp));
  type->replacement_ = replacement;
  attach(asObject(ksp), std::move(type)).declare();
  ksp->ops->setup = setUp;
  ksp->ops->solve = solve;
  ksp->ops->buildsolution = buildSolution;
  ksp->ops->buildresidual = KSPBuildResidualDefault;
  ksp->ops->setfromoptions = setFromOptions;
  ksp->ops->view = view;
  ksp->ops->reset = reset;
  ksp->ops->destroy = destroy;
}

LinearSolve& KspType::linearSolve() {
  if (!linearSolve_) linearSolve_ = std::make_unique<LinearSolve>(ksp_, *this);
  return *linearSolve_;
}

void KspType::refuseWhile(bool isOn, const char* message) const {
  if (replacement_) return replacement_->noteRefusal(isOn, message);
  if (isOn) refuse(message);
}

void KspType::refuseDiagonalScale(const char* name) const {
  if (hasDiagonalScale(ksp_->pc))
    refuse(std::string(name) + ", like its stock type, does not support PCSetDiagonalScale()");
}

void KspType::refusePaperVariant(const char* name) const {
  if (settings.variant == Variant::paper)
    refuse(std::string(name) + " has no -ksp_pipegpu_variant paper");
}

void KspType::offerSpectrum() const {
  ksp_->ops->computeeigenvalues = computeEigenvalues;
  ksp_->ops->computeextremesingularvalues = computeExtremeSingularValues;
}

PetscErrorCode KspType::setUp(KSP ksp) {
  return guarded([&] { of(ksp).linearSolve().setUp(); });
}

PetscErrorCode KspType::solve(KSP ksp) {
  return guarded([&] {
    KspType& type = of(ksp);
    // A callback that changes the preconditioner expects this KSP.
    if (!StockSolve::isNeededFor(ksp) || type.flexibility() == Flexibility::used) {
      type.stockSolve_.reset();
      return type.linearSolve().run();
    }
    if (!type.stockSolve_) type.stockSolve_.emplace(ksp);
    type.configureStock(type.stockSolve_->twin());
    type.stockSolve_->run();
  });
}

PetscErrorCode KspType::buildSolution(KSP ksp, Vec destination, Vec* result) {
  return guarded([&] {
    const std::optional<StockSolve>& stock = of(ksp).stockSolve_;
    if (stock && stock->twin()->vec_sol)
      return check(KSPBuildSolution(stock->twin(), destination, result));
    Vec solution = of(ksp).linearSolve().buildSolution(destination);
    if (result) *result = solution;
  });
}

PetscErrorCode KspType::setFromOptions(KSP ksp, OptionItems PetscOptionsObject) {
  SolveSettings& settings = of(ksp).settings;
  auto variant = static_cast<PetscInt>(settings.variant);
  auto mirroring = static_cast<PetscInt>(settings.mirroring);
  PetscBool runsAhead = settings.runsAhead ? PETSC_TRUE : PETSC_FALSE;
  PetscBool checksMatrix = settings.checksMatrix ? PETSC_TRUE : PETSC_FALSE;
  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, "pipegpu options");
  PetscCall(PetscOptionsEList(
      "-ksp_pipegpu_variant", "pipegpu's recurrence, or that of Rupp et al.",
      "KSPPipeGPUSetVariant", variantNames, 2, variantNames[variant], &variant, nullptr));
  PetscCall(PetscOptionsBool("-ksp_pipegpu_run_ahead",
                             "Run several iterations between two reads from a device",
                             "KSPPipeGPUSetRunAhead", runsAhead, &runsAhead, nullptr));
  PetscCall(
      PetscOptionsBool("-ksp_pipegpu_check_matrix",
                       "Hash the matrix at each solve, for changes that PETSc was not told of",
                       "KSPPipeGPUSetCheckMatrix", checksMatrix, &checksMatrix, nullptr));
  PetscCall(PetscOptionsEList(
      "-ksp_pipegpu_mirror", "Run ILU, ICC, SOR and multigrid in pipegpu's kernels",
      "KSPPipeGPUSetMirror", mirroringNames, 3, mirroringNames[mirroring], &mirroring, nullptr));
  settings = {static_cast<Variant>(variant), runsAhead == PETSC_TRUE, checksMatrix == PETSC_TRUE,
              static_cast<Mirroring>(mirroring)};
  PetscCall(guarded([&] {
    setPlacementFromOptions(asObject(ksp), PetscOptionsObject);
    // -help has listed these already, for the type that is replaced.
    const AtExit restore(
        [&, helps = PetscOptionsObject->printhelp] { PetscOptionsObject->printhelp = helps; });
    if (of(ksp).replacement_) PetscOptionsObject->printhelp = PETSC_FALSE;
    of(ksp).setOwnOptions(PetscOptionsObject);
  }));
  PetscOptionsHeadEnd();
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KspType::view(KSP ksp, PetscViewer viewer) {
  return guarded([&] {
    if (!hasType(viewer, PETSCVIEWERASCII)) return;
    if (of(ksp).stockSolve_) {
      return check(
          PetscViewerASCIIPrintf(viewer, "  the stock code ran: %s\n", StockSolve::reason));
    }
    of(ksp).viewVariant(viewer);
    of(ksp).linearSolve().view(viewer);
  });
}

PetscErrorCode KspType::reset(KSP ksp) {
  return guarded([&] { of(ksp).linearSolve_.reset(), of(ksp).stockSolve_.reset(); });
}

PetscErrorCode KspType::destroy(KSP ksp) {
  return guarded([&] {
    KspType& type = of(ksp);
    if (!type.replacement_) type.release();
    for (const char* name : type.composed_) {
      check(PetscObjectComposeFunction(asObject(ksp), name, nullptr));
    }
    detach<KspType>(asObject(ksp));
  });
}

PetscErrorCode KspType::computeEigenvalues(KSP ksp, PetscInt room, PetscReal* real,
                                           PetscReal* imaginary, PetscInt* count) {
  return guarded([&] {
    if (const std::optional<StockSolve>& stock = of(ksp).stockSolve_)
      return check(KSPComputeEigenvalues(stock->twin(), room, real, imaginary, count));
    const Eigenvalues values = of(ksp).eigenvalues();
    *count = static_cast<PetscInt>(values.size());
    require(*count <= room, "The arrays have no room for an eigenvalue from each iteration");
    for (PetscInt i = 0; i < *count; ++i) {
      real[i] = values[i].real();
      if (imaginary) imaginary[i] = values[i].imag();
    }
  });
}

PetscErrorCode KspType::computeExtremeSingularValues(KSP ksp, PetscReal* largest,
                                                     PetscReal* smallest) {
  return guarded([&] {
    if (const std::optional<StockSolve>& stock = of(ksp).stockSolve_)
      return check(KSPComputeExtremeSingularValues(stock->twin(), largest, smallest));
    const std::vector<Real> values = of(ksp).singularValues();
    *largest = values.empty() ? 1 : values.front();
    *smallest = values.empty() ? 1 : values.back();
  });
}

}  // namespace pipegpu

using namespace pipegpu;

PetscErrorCode KSPPipeGPUSetVariant(KSP ksp, PipeGPUVariant variant) {
  return guarded([&] {
    require(static_cast<unsigned>(variant) <= PIPEGPU_VARIANT_PAPER, "Unknown PipeGPUVariant");
    if (SolveSettings* settings = settingsOf(ksp))
      settings->variant = static_cast<Variant>(variant);
  });
}

PetscErrorCode KSPPipeGPUSetRunAhead(KSP ksp, PetscBool runAhead) {
  return guarded([&] {
    if (SolveSettings* settings = settingsOf(ksp)) settings->runsAhead = runAhead;
  });
}

PetscErrorCode KSPPipeGPUSetCheckMatrix(KSP ksp, PetscBool check) {
  return guarded([&] {
    if (SolveSettings* settings = settingsOf(ksp)) settings->checksMatrix = check;
  });
}

PetscErrorCode KSPPipeGPUSetMirror(KSP ksp, PipeGPUMirror mirror) {
  return guarded([&] {
    require(static_cast<unsigned>(mirror) <= PIPEGPU_MIRROR_NEVER, "Unknown PipeGPUMirror");
    if (SolveSettings* settings = settingsOf(ksp))
      settings->mirroring = static_cast<Mirroring>(mirror);
  });
}
