#include "petsc/ksp/ksp_type.hpp"

#include <algorithm>

#include "petsc/pc/leaves.hpp"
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

void KspType::install(KSP ksp, std::unique_ptr<KspType> type, const char* name, bool isNamed) {
  type->name_ = name;
  type->isNamed_ = isNamed;
  type->replacement_ = &attach(asObject(ksp), std::make_unique<Replacement>(ksp));

  _KSPOps& operations = type->replacement_->shown();
  operations.setup = [](KSP own) {
    return guarded([&] {
      of(own).replacement_->forgetSetUp();
      of(own).setUp();
    });
  };
  operations.solve = [](KSP own) { return guarded([&] { of(own).solve(); }); };
  operations.buildsolution = buildSolution;
  operations.buildresidual = [](KSP own, Vec scratch, Vec destination, Vec* result) {
    const KspType& self = of(own);
    return (self.stockHasSolved() ? self.replacement_->stock().buildresidual
                                  : KSPBuildResidualDefault)(own, scratch, destination, result);
  };
  operations.setfromoptions = [](KSP own, OptionItems items) {
    return guarded([&] { of(own).readOptions(items); });
  };
  operations.view = [](KSP own, PetscViewer to) { return guarded([&] { of(own).view(to); }); };
  operations.reset = [](KSP own) {
    return guarded([&] {
      Replacement& replacement = *of(own).replacement_;
      of(own).linearSolve_.reset();
      of(own).substitute_.release();
      replacement.forgetSetUp();
      if (replacement.stock().reset) check(replacement.stock().reset(own));
    });
  };
  operations.destroy = [](KSP own) { return guarded([&] { of(own).destroy(); }); };
  KspType& installed = attach(asObject(ksp), std::move(type));
  installed.declare();
  if (isNamed) installed.wake();
}

void KspType::wake() {
  placementOf(asObject(ksp_));
  replacement_->takeOver();
  isAwake_ = true;
  if (ksp_->setupstage == KSP_SETUP_NEW) whyStockSolved_.clear();
}

// It has left the end of its type to the stock code.
void KspType::discardSleeper(KSP ksp) {
  if (!findAttachment<KspType>(asObject(ksp))) return;
  detach<Replacement>(asObject(ksp));
  detach<KspType>(asObject(ksp));
}

void KspType::setUp() {
  linearSolve().setUp();
  substitute_.arrangeSetUp();
  isSetUp_ = true;
}

LinearSolve& KspType::linearSolve() {
  if (!linearSolve_) linearSolve_ = std::make_unique<LinearSolve>(ksp_, *this, history_);
  return *linearSolve_;
}

void KspType::refuseWhile(bool isOn, const char* message) {
  if (isOn && isNamed_) refuseNow(message);
  refusals_.erase(std::remove(refusals_.begin(), refusals_.end(), message), refusals_.end());
  if (isOn) refusals_.emplace_back(message);
}

void KspType::refuseDiagonalScale() const {
  if (hasDiagonalScale(ksp_->pc))
    refuseNow("does not support PCSetDiagonalScale(), nor does its stock type");
}

void KspType::refusePaperVariant() const {
  if (settings.variant == Variant::paper) refuseNow("has no -ksp_pipegpu_variant paper");
}

void KspType::offerSpectrum() const {
  replacement_->shown().computeeigenvalues = computeEigenvalues;
  replacement_->shown().computeextremesingularvalues = computeExtremeSingularValues;
}

// Returns why the twin has refused, if it has: on all ranks, and before it has touched x.
std::string KspType::trySolveWithTwin() {
  const bool mayChoose = !placementOf(asObject(ksp_)).request.isNamed();
  if (hasOptedOut_) return "-pipegpu_replace is off for this solver";
  if (!refusals_.empty()) return name_ + (" " + refusals_.front());
  if (mayChoose && residenceOf(ksp_->vec_rhs) == Residence::foreign)
    return "the vectors are on a device that pipegpu cannot reach";
  const LeafScope* scope = LeafScope::of(ksp_);
  Facts facts;
  facts.namesBackend = !mayChoose;
  facts.hasLeaves = scope && scope->isAllowed();
  facts.isBelowLeaves = scope && scope->isBelowLeaves();
  facts.maxIterations = ksp_->max_it;
  if (!isNamed_ && decide(facts, {}).leavesSolveToPetsc)
    return "it takes only a few steps, as part of a preconditioner";
  try {
    return runTwin();
  } catch (const Error& error) {
    const bool stockMayServe = error.cause() == Error::Cause::unsupported ||
                               (error.cause() == Error::Cause::outOfMemory && mayChoose);
    if (isNamed_ || !stockMayServe || linearSolve().hasRun()) throw;
    return error.what();
  }
}

void KspType::solve() {
  whyStockSolved_.clear();
  if (!isSetUp_) setUp();  // it was asleep then
  linearSolve().trial = nullptr;
  const auto attempt = [&](Trial& trial) {
    const Override running(linearSolve().trial, &trial);
    return trySolveWithTwin().empty();
  };
  substitute_.solve(attempt, [&] { solveWithProgramsPc(); });
}

void KspType::solveWithProgramsPc() {
  whyStockSolved_ = trySolveWithTwin();
  if (!stockHasSolved()) return;
  check(PetscInfo(ksp_, "The stock code solves: %s\n", whyStockSolved_.c_str()));
  if (LeafScope* scope = LeafScope::of(ksp_))
    hasOptedOut_ ? scope->forbid() : scope->turnForStock();
  replacement_->solve();
}

Account KspType::account() {
  Account account = stockHasSolved() ? Account{"", "the iterations: " + whyStockSolved_}
                                     : linearSolve().account();
  substitute_.addTo(account);
  return account;
}

PetscErrorCode KspType::buildSolution(KSP ksp, Vec destination, Vec* result) {
  return guarded([&] {
    KspType& type = of(ksp);
    if (type.stockHasSolved())
      return check(type.replacement_->stock().buildsolution(ksp, destination, result));
    Vec solution = type.linearSolve().buildSolution(destination);
    if (result) *result = solution;
  });
}

void KspType::readOptions(OptionItems PetscOptionsObject) {
  readOwnOptions();
  if (const auto read = replacement_->stock().setfromoptions)
    replacement_->asStock([&] { check(read(ksp_, PetscOptionsObject)); });
  check(listOptions(ksp_, PetscOptionsObject));
  PetscBool replaces = hasOptedOut_ ? PETSC_FALSE : PETSC_TRUE;
  for (const auto& [name, help] :
       {std::pair{"-pipegpu_replace_pc", "Let pipeamg-gpu stand in for the preconditioner"},
        {"-pipegpu_replace_direct", "Let it stand in for LU and Cholesky too"}}) {
    PetscBool isOn = PETSC_FALSE;  // these are only listed here, and read by replacedIn()
    check(PetscOptionsBool(name, help, "PipeGPUSetReplacement", isOn, &isOn, nullptr));
  }
  if (isNamed_) return;
  check(PetscOptionsBool("-pipegpu_replace", "Solve with the fused twin of this type",
                         "PipeGPUSetReplace", replaces, &replaces, nullptr));
  hasOptedOut_ = !replaces;
}

PetscErrorCode KspType::listOptions(KSP ksp, OptionItems PetscOptionsObject) {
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
  PetscCall(guarded([&] { setPlacementFromOptions(asObject(ksp), PetscOptionsObject); }));
  PetscOptionsHeadEnd();
  PetscFunctionReturn(PETSC_SUCCESS);
}

void KspType::view(PetscViewer viewer) {
  if (hasType(viewer, PETSCVIEWERASCII)) {
    if (!stockHasSolved()) {
      if (!isNamed_)
        check(PetscViewerASCIIPrintf(viewer, "  %s\n",
                                     linearSolve().describeReplacement(name_).c_str()));
      viewVariant(viewer);
      linearSolve().view(viewer);
      return substitute_.view(viewer);
    }
    check(PetscViewerASCIIPrintf(viewer, "  %sthe stock code ran: %s\n",
                                 isNamed_ ? "" : "not replaced, so ", whyStockSolved_.c_str()));
  }
  if (replacement_->stock().view) check(replacement_->stock().view(ksp_, viewer));
}

// The stock type removes the chained functions, since they have its names.
void KspType::destroy() {
  PetscObject object = asObject(ksp_);
  release();
  check(replacement_->stock().destroy(ksp_));
  for (const char* name : composed_) check(PetscObjectComposeFunction(object, name, nullptr));
  detach<Replacement>(object);
  detach<KspType>(object);
}

PetscErrorCode KspType::computeEigenvalues(KSP ksp, PetscInt room, PetscReal* real,
                                           PetscReal* imaginary, PetscInt* count) {
  return guarded([&] {
    if (const auto compute = of(ksp).replacement_->stock().computeeigenvalues;
        of(ksp).stockHasSolved()) {
      *count = 0;
      return check(compute ? compute(ksp, room, real, imaginary, count) : PETSC_SUCCESS);
    }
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
    if (const auto compute = of(ksp).replacement_->stock().computeextremesingularvalues;
        of(ksp).stockHasSolved()) {
      *largest = *smallest = -1;
      return check(compute ? compute(ksp, largest, smallest) : PETSC_SUCCESS);
    }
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
