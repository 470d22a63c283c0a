#include "petsc/ksp/every_solve.hpp"

#include "petsc/ksp/direct_stand_in.hpp"
#include "petsc/ksp/listing.hpp"
#include "petsc/ksp/reports.hpp"
#include "petsc/patches/deferral.hpp"
#include "petsc/patches/routine.hpp"
#include "petsc/pc/first_galerkin.hpp"
#include "petsc/pc/leaves.hpp"
#include "petsc/pc/quick_galerkin.hpp"

namespace pipegpu {
namespace {

using KspRoutine = PetscErrorCode (*)(KSP);
using OptionsRoutine = PetscErrorCode (*)(KSP, OptionItems);

// The most that the patches of PETSc's other classes are in place for
Replaced patchedLevel = Replaced::nothing;

void patchFor(Replaced replaced) {
  patchedLevel = replaced;
  Deferral::setAvailable(replaced >= Replaced::preconditioners);
  setLeavesAvailable(replaced != Replaced::nothing);
  setFirstGalerkinQuick(replacedByDefault() != Replaced::nothing);
}

void divertOperations(KSP ksp);

// Returns whether that has given the KSP its twin's operations.
bool wakeIfReached(KSP ksp, const KspSwitches& switches) {
  if (!switches.isReached()) return false;
  if (switches.replaced() > patchedLevel) patchFor(switches.replaced());
  KspType* twin = findAttachment<KspType>(asObject(ksp));
  if (!twin || twin->isAwake()) return false;
  twin->wake();
  divertOperations(ksp);
  return true;
}

// Likewise
bool followSwitches(KSP ksp, bool hasNewType = false) {
  if (followOptionsWithoutPrefix()) patchFor(std::max(patchedLevel, replacedByDefault()));
  readReportOptions(ksp);
  KspSwitches& switches = attachment<KspSwitches>(asObject(ksp));
  switches.read(ksp, hasNewType);
  return wakeIfReached(ksp, switches);
}

void addToSummary(KSP ksp, const LeafScope& scope, double seconds) {
  KspType* twin = findAttachment<KspType>(asObject(ksp));
  Account account = twin && twin->isAwake()
                        ? twin->account()
                        : accountOfStock(ksp, replacedIn(ksp) != Replaced::nothing, hasTwin(ksp));
  addStandInTo(account, ksp->pc);
  summary()->add(ksp, scope, seconds, std::move(account));
}

void solveInScope(KspRoutine solve, KSP ksp) {
  const LeafScope::Opening opening(ksp, replacedIn(ksp) != Replaced::nothing);
  LeafScope& scope = opening.scope();
  if (scope.isOutermost() && !scope.isEstimate()) noteOutermostSolve(ksp);
  const bool isSummarised = summary() && !scope.isEstimate();
  const double start = isSummarised ? MPI_Wtime() : 0;
  const KspType* twin = findAttachment<KspType>(asObject(ksp));
  if (!twin || !twin->isAwake()) scope.turnForStock();
  callUsersCode([&] { check(solve(ksp)); });

  const auto hasStrayed = [&] { return mayRunUsersCode(ksp) && scope.hasStrayed(); };
  if (scope.isOutermost() && scope.isAllowed() && onAllRanks(commOf(ksp), hasStrayed)) {
    scope.forbid();
    ksp->reason = KSP_CONVERGED_ITERATING;
    if (ksp->guess_zero) check(VecSet(ksp->vec_sol, 0));
    callUsersCode([&] { check(solve(ksp)); });
  }
  if (scope.isAllowed() && !Deferral::isDue(ksp->pc)) quickenGalerkinProducts(ksp);
  if (isSummarised) addToSummary(ksp, scope, MPI_Wtime() - start);
}

PetscErrorCode solveObserved(KspRoutine solve, KSP ksp) {
  bool isLeftAlone = false;
  const PetscErrorCode outcome = guarded([&] {
    KspSwitches& switches = attachment<KspSwitches>(asObject(ksp));
    const LeafScope* outer = LeafScope::current();
    const bool isInReplaced = outer && outer->isReplaced();
    if (isInReplaced) {
      switches.reach();
      if (wakeIfReached(ksp, switches)) solve = stockOf(ksp->ops->solve);
    }
    isLeftAlone = !isInReplaced && !switches.isReached() && !areReportsWanted();
    if (!isLeftAlone) solveInScope(solve, ksp);
  });
  return isLeftAlone ? solve(ksp) : outcome;
}

// Some types choose their routine for the solve as they are set up.
PetscErrorCode setUpObserved(KspRoutine setUp, KSP ksp) {
  PetscCall(guarded([&] {
    if (followSwitches(ksp)) setUp = stockOf(ksp->ops->setup);
  }));
  const PetscErrorCode outcome = setUp(ksp);
  divertOperations(ksp);
  return outcome != PETSC_SUCCESS ? outcome : guarded([&] { arrangeDirectStandIn(ksp); });
}

PetscErrorCode readOptionsObserved(OptionsRoutine read, KSP ksp, OptionItems items) {
  return guarded([&] {
    if (followSwitches(ksp)) read = stockOf(ksp->ops->setfromoptions);
    KspType* twin = findAttachment<KspType>(asObject(ksp));
    if (twin && !twin->isAwake()) twin->readOwnOptions();
    check(read(ksp, items));
  });
}

void divertOperations(KSP ksp) {
  _KSPOps& operations = *ksp->ops;
  if (!operations.setfromoptions)
    operations.setfromoptions = [](KSP, OptionItems) -> PetscErrorCode { return PETSC_SUCCESS; };
  divert(operations.setfromoptions, readOptionsObserved);
  divert(operations.setup, setUpObserved);
  divert(operations.solve, solveObserved);
}

PetscErrorCode createObserved(KspRoutine create, KSP ksp) {
  return guarded([&] {
    KspType::discardSleeper(ksp);
    check(create(ksp));
    divertOperations(ksp);
    followSwitches(ksp, true);
  });
}

void observeAllTypes(bool observes) {
  const char** names = nullptr;
  int count = 0;
  check(PetscFunctionListGet(KSPList, &names, &count));
  const AtExit release([&] { (void)PetscFree(names); });
  for (int type = 0; type < count && names[type]; ++type)
    divertCreator<KSP>(KSPList, std::string(names[type]).c_str(),
                       observes ? createObserved : nullptr);
}

}  // namespace

void startWatchingSolvers() {
  readReportOptions();
  Switches options;
  options.read(nullptr, nullptr);
  setReplacing(options.least());
}

void stopWatchingSolvers() {
  setReplacedByDefault(Replaced::nothing);
  finishReports();
}

// The program may have registered types since the last call.
void setReplacing(Replaced replaced) {
  setReplacedByDefault(replaced);
  observeAllTypes(false);
  createTwinsWithStockTypes();
  observeAllTypes(true);
  patchFor(replaced);
}

void replaceIn(KSP ksp) {
  if (!asObject(ksp)->type_name) return;
  divertOperations(ksp);
  KspSwitches& switches = attachment<KspSwitches>(asObject(ksp));
  switches.read(ksp, false);
  switches.reach();
  wakeIfReached(ksp, switches);
}

}  // namespace pipegpu
