#include "petsc/ksp/reports.hpp"

#include "petsc/mat/entries.hpp"

namespace pipegpu {
namespace {

struct Requests {
  std::unique_ptr<Summary> summary;
  bool printsSummary = false;
  std::string dumpFile;
  PetscInt dumpedSolve = 1;
} requests;
std::atomic<PetscInt> outermostSolves{0};

void dump(KSP ksp) {
  const auto hasEntries = [](Mat matrix) {
    return hasUsableEntries(matrix) || hasType(matrix, MATNEST);
  };
  Mat matrix = hasEntries(ksp->pc->mat) ? ksp->pc->mat : ksp->pc->pmat;
  const char* file = requests.dumpFile.c_str();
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
  check(PetscPrintf(
      commOf(ksp),
      "pipegpu: wrote the %s and the right-hand side of solve %" PetscInt_FMT " to %s\n",
      matrix == ksp->pc->mat ? "matrix" : "preconditioner's matrix", requests.dumpedSolve, file));
}

void readSummaryOption(PetscOptions options, const char* prefix) {
  PetscBool prints = PETSC_FALSE;
  check(PetscOptionsGetBool(options, prefix, "-pipegpu_summary", &prints, nullptr));
  if (prints && !requests.printsSummary) keepSummary(), requests.printsSummary = true;
}

void readDumpOptions() {
  PetscBool dumps = PETSC_FALSE;
  char file[PETSC_MAX_PATH_LEN];
  check(PetscOptionsGetString(nullptr, nullptr, "-pipegpu_dump", file, sizeof file, &dumps));
  if (!dumps || (file[0] && requests.dumpFile == file)) return;
  PetscInt number = 1;
  check(PetscOptionsGetInt(nullptr, nullptr, "-pipegpu_dump_solve", &number, nullptr));
  require(file[0], "-pipegpu_dump needs the name of a file");
  require(number >= 1, "-pipegpu_dump_solve counts from 1");
  requests.dumpFile = file, requests.dumpedSolve = number;
  outermostSolves = 0;
}

}  // namespace

void readReportOptions(KSP ksp) {
  readSummaryOption(nullptr, nullptr);
  if (ksp) readSummaryOption(asObject(ksp)->options, asObject(ksp)->prefix);
  readDumpOptions();
}

bool areReportsWanted() { return requests.summary || !requests.dumpFile.empty(); }

Summary* summary() { return requests.summary.get(); }

void keepSummary() {
  if (!requests.summary) requests.summary = std::make_unique<Summary>();
}

void noteOutermostSolve(KSP ksp) {
  if (!requests.dumpFile.empty() && ++outermostSolves == requests.dumpedSolve) dump(ksp);
}

void finishReports() {
  const Requests last = std::exchange(requests, {});
  int rank = 0;
  checkMpi(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  if (rank != 0) return;
  std::string text = last.printsSummary ? last.summary->text() : "";
  if (!last.dumpFile.empty() && outermostSolves < last.dumpedSolve)
    text += "pipegpu: nothing was dumped, since there were only " +
            std::to_string(outermostSolves) + " solves\n";
  std::fputs(text.c_str(), stdout);
  std::fflush(stdout);
}

}  // namespace pipegpu
