#include "petsc/ksp/every_solve.hpp"

#include "petsc/ksp/direct_stand_in.hpp"
#include "petsc/ksp/listing.hpp"
#include "petsc/ksp/summary.hpp"
#include "petsc/patches/deferral.hpp"
#include "petsc/patches/routine.hpp"
#include "petsc/pc/first_galerkin.hpp"
#include "petsc/pc/leaves.hpp"
#include "petsc/pc/quick_galerkin.hpp"

namespace pipegpu {
namespace {

using KspRoutine = PetscErrorCode (*)(KSP);

struct Observation {
  std::unique_ptr<Summary> summary;
  std::string dumpFile;
  PetscInt dumpedSolve = 1;
} observation;
std::atomic<PetscInt> outermostSolves{0};

void dump(KSP ksp) {
  const auto hasEntries = [](Mat matrix) {
    return hasUsableEntries(matrix) || hasType(matrix, MATNEST);
  };
  Mat matrix = hasEntries(ksp->pc->mat) ? ksp->pc->mat : ksp->pc->pmat;
  const char* file = observation.dumpFile.c_str();
  if (!hasEntries(matrix)) {
    refuse(std::string("-pipegpu_dump needs a matrix with entries, and this solve's is of type ") +
           asObject(matrix)->type_name + ". Choose another with -pipegpu_dump_solve");
  }
  OwnedMat converted;
  if (!isAij(matrix)) check(MatConvert(matrix, MATAIJ, MAT_INITIAL_MATRIX, converted.out()));
  Owned<PetscViewer, PetscViewerDestroy> viewer;
  check(PetscViewerBinaryOpen(commOf(ksp), file, FILE_MODE_WRITE, viewer.out()));
  // A DM's matrix and vectors would each take its natural order, but not every vector has the DM.
  check(PetscViewerPushFormat(viewer, PETSC_VIEWER_NATIVE));
  check(MatView(converted ? converted : matrix, viewer));
  check(VecView(ksp->vec_rhs, viewer));
  check(PetscViewerPopFormat(viewer));
  check(PetscPrintf(commOf(ksp),
                    "pipegpu: wrote the %s and the right-hand side of solve %" PetscInt_FMT
                    " to %s\n",
                    matrix == ksp->pc->mat ? "matrix" : "preconditioner's matrix",
                    observation.dumpedSolve, file));
}

PetscErrorCode solveObserved(KspRoutine solve, KSP ksp) {
  return guarded([&] {
    const bool replaces = replacedIn(ksp) != Replaced::nothing;
    const LeafScope::Opening opening(ksp, replaces);
    LeafScope& scope = opening.scope();
    const bool isProgramsOwn = scope.isOutermost() && !scope.isEstimate();
    if (isProgramsOwn && ++outermostSolves == observation.dumpedSolve &&
        !observation.dumpFile.empty())
      dump(ksp);
    const double start = observation.summary ? MPI_Wtime() : 0;
    KspType* twin = findAttachment<KspType>(asObject(ksp));
    if (!twin) scope.turnForStock();
    callUsersCode([&] { check(solve(ksp)); });

    const auto hasStrayed = [&] { return mayRunUsersCode(ksp) && scope.hasStrayed(); };
    if (scope.isOutermost() && scope.isAllowed() && onAllRanks(commOf(ksp), hasStrayed)) {
      scope.forbid();
      ksp->reason = KSP_CONVERGED_ITERATING;
      if (ksp->guess_zero) check(VecSet(ksp->vec_sol, 0));
      callUsersCode([&] { check(solve(ksp)); });
    }
    if (scope.isAllowed() && !Deferral::isDue(ksp->pc)) quickenGalerkinProducts(ksp);
    if (observation.summary && !scope.isEstimate()) {
      Account account = twin ? twin->account() : accountOfStock(ksp, replaces);
      addStandInTo(account, ksp->pc);
      observation.summary->add(ksp, scope, MPI_Wtime() - start, std::move(account));
    }
  });
}

// Some types choose their routine for the solve as they are set up.
PetscErrorCode setUpObserved(KspRoutine setUp, KSP ksp) {
  const PetscErrorCode outcome = setUp(ksp);
  divert(ksp->ops->solve, solveObserved);
  return outcome != PETSC_SUCCESS ? outcome : guarded([&] { arrangeDirectStandIn(ksp); });
}

PetscErrorCode createObserved(KspRoutine create, KSP ksp) {
  const PetscErrorCode outcome = create(ksp);
  divert(ksp->ops->setup, setUpObserved);
  divert(ksp->ops->solve, solveObserved);
  return outcome;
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

void startObservingSolves() {
  PetscBool summarises = PETSC_FALSE, dumps = PETSC_FALSE;
  char file[PETSC_MAX_PATH_LEN] = "";
  check(PetscOptionsGetBool(nullptr, nullptr, "-pipegpu_summary", &summarises, nullptr));
  check(PetscOptionsGetString(nullptr, nullptr, "-pipegpu_dump", file, sizeof file, &dumps));
  check(PetscOptionsGetInt(nullptr, nullptr, "-pipegpu_dump_solve", &observation.dumpedSolve,
                           nullptr));
  require(!dumps || file[0], "-pipegpu_dump needs the name of a file");
  require(observation.dumpedSolve >= 1, "-pipegpu_dump_solve counts from 1");
  observation.dumpFile = file;
  if (summarises) observation.summary = std::make_unique<Summary>();
}

void stopObservingSolves() {
  const Observation last = std::exchange(observation, {});
  const PetscInt solves = outermostSolves.exchange(0);
  setReplacedByDefault(Replaced::nothing);
  int rank = 0;
  checkMpi(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  if (rank != 0) return;
  std::string text = last.summary ? last.summary->text() : "";
  if (!last.dumpFile.empty() && solves < last.dumpedSolve)
    text += "pipegpu: nothing was dumped, since there were only " + std::to_string(solves) +
            " solves\n";
  std::fputs(text.c_str(), stdout);
  std::fflush(stdout);
}

void setReplacing(Replaced replaced) {
  const bool replaces = replaced != Replaced::nothing;
  setReplacedByDefault(replaced);
  Deferral::setAvailable(replaced >= Replaced::preconditioners);
  observeAllTypes(false);
  setCreatingTwins(replaces);
  observeAllTypes(replaces || observation.summary || !observation.dumpFile.empty());
  setLeavesAvailable(replaces);
  setFirstGalerkinQuick(replaces);
}

}  // namespace pipegpu
