#include "support/environment.hpp"

#include <array>
#include <cstdio>
#include <memory>
#include <sstream>

#include "support/algebra.hpp"

namespace pipegpu::test {
namespace {

PetscErrorCode recordMessage(MPI_Comm, int, const char*, const char*, PetscErrorCode code,
                             PetscErrorType type, const char* message, void* recorded) {
  if (type != PETSC_ERROR_REPEAT) *static_cast<std::string*>(recorded) += message;
  return code;
}

}  // namespace

int rankOf(MPI_Comm comm) {
  int rank = 0;
  MPI_Comm_rank(comm, &rank);
  return rank;
}

int sizeOf(MPI_Comm comm) {
  int size = 0;
  MPI_Comm_size(comm, &size);
  return size;
}

bool sameOnAllRanks(long value, MPI_Comm comm) {
  const std::array<long, 2> mine{value, -value};
  std::array<long, 2> largest{};
  MPI_Allreduce(mine.data(), largest.data(), 2, MPI_LONG, MPI_MAX, comm);
  return largest[0] == -largest[1];
}

std::string optionValue(const char* name) {
  std::array<char, PETSC_MAX_PATH_LEN> value{};
  check(PetscOptionsGetString(nullptr, nullptr, name, value.data(), value.size(), nullptr));
  return value.data();
}

bool optionIsOn(const char* name) {
  PetscBool on = PETSC_FALSE;
  check(PetscOptionsGetBool(nullptr, nullptr, name, &on, nullptr));
  return on;
}

bool isQuickRun() { return optionIsOn("-test_quick") && !isThoroughRun(); }

bool isThoroughRun() { return optionIsOn("-test_thorough"); }

bool isHostRun() { return optionValue("-pipegpu_backend") == "host"; }

bool skipsAbsentBackend() {
  if (!optionIsOn("-test_optional")) return false;
  const std::string problem = errorMessageOf([] {
    const OwnedMat matrix = makeTridiagonal(4);
    OwnedKsp ksp;
    check(KSPCreate(PETSC_COMM_WORLD, ksp.address()));
    check(KSPSetType(ksp, KSPPIPECGGPU));
    check(KSPSetOperators(ksp, matrix, matrix));
    check(KSPSetFromOptions(ksp));
    check(KSPSolve(ksp, makeVector(matrix, 1), makeVector(matrix)));
  });
  if (!problem.empty() && rankOf() == 0) std::printf("Skipped: %s\n", problem.c_str());
  return !problem.empty();
}

std::string matrixFolder() { return PIPEGPU_TEST_MATRICES; }

std::string option(const std::string& name, double value) {
  std::ostringstream text;
  text.precision(17);
  text << ' ' << name << ' ' << value << ' ';
  return text.str();
}

ScopedOptions::ScopedOptions(const std::string& options) {
  char* outer = nullptr;
  check(PetscOptionsGetAll(nullptr, &outer));
  const std::string all = std::string(outer) + " " + options;
  check(PetscFree(outer));
  check(PetscOptionsCreate(&database_));
  check(PetscOptionsInsertString(database_, all.c_str()));
  check(PetscOptionsPush(database_));
}

ScopedOptions::~ScopedOptions() {
  static_cast<void>(PetscOptionsPop());
  static_cast<void>(PetscOptionsDestroy(&database_));
}

Replacing::Replacing(PipeGPUReplacement replacement) { check(PipeGPUSetReplacement(replacement)); }

Replacing::~Replacing() { static_cast<void>(PipeGPUSetReplace(PETSC_FALSE)); }

std::string errorMessageOf(const std::function<void()>& action) {
  std::string message;
  check(PetscPushErrorHandler(recordMessage, &message));
  try {
    action();
    message.clear();
  } catch (const std::runtime_error& error) {
    if (message.empty()) message = error.what();
  }
  check(PetscPopErrorHandler());
  return message;
}

std::string viewedText(const std::function<void(PetscViewer)>& action, MPI_Comm comm) {
  const std::unique_ptr<FILE, int (*)(FILE*)> file(std::tmpfile(), std::fclose);
  if (!file) throw std::runtime_error("cannot create a temporary file");
  {
    OwnedViewer viewer;
    check(PetscViewerASCIIOpenWithFILE(comm, file.get(), viewer.address()));
    action(viewer);
    check(PetscViewerFlush(viewer));
  }
  std::string text;
  std::rewind(file.get());
  for (int c = std::fgetc(file.get()); c != EOF; c = std::fgetc(file.get())) {
    text += static_cast<char>(c);
  }
  int length = static_cast<int>(text.size());
  MPI_Bcast(&length, 1, MPI_INT, 0, comm);
  text.resize(length);
  MPI_Bcast(text.data(), length, MPI_CHAR, 0, comm);
  return text;
}

PetscEventPerfInfo loggedFor(const char* name) {
  PetscLogEvent event = 0;
  PetscEventPerfInfo info{};
  check(PetscLogEventGetId(name, &event));
  check(PetscLogEventGetPerfInfo(0, event, &info));
  return info;
}

PetscInt64 countOf(PipeGPUCounter counter) {
  PetscInt64 count = 0;
  check(PipeGPUGetCount(counter, &count));
  return count;
}

PetscInt64 countDuring(PipeGPUCounter counter, const std::function<void()>& action) {
  const PetscInt64 before = countOf(counter);
  action();
  return countOf(counter) - before;
}

}  // namespace pipegpu::test
