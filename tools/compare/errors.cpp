#include "compare/errors.hpp"

#include <unistd.h>

#include <chrono>
#include <cstdio>
#include <thread>
#include <utility>

namespace pipegpu::compare {
namespace {

std::string pendingMessage;
// Ranks that have failed meet here, apart from whatever the others are waiting in.
MPI_Comm failedRanks = MPI_COMM_NULL;

PetscErrorCode keepMessage(MPI_Comm, int, const char*, const char*, PetscErrorCode code,
                           PetscErrorType type, const char* message, void*) {
  if (type != PETSC_ERROR_REPEAT && message) pendingMessage = message;
  return code;
}

bool allRanksFailInTime() {
#if PetscDefined(HAVE_MPIUNI)
  return true;
#else
  constexpr std::chrono::seconds patience{5};
  const auto deadline = std::chrono::steady_clock::now() + patience;
  MPI_Request meeting = MPI_REQUEST_NULL;
  MPI_Ibarrier(failedRanks, &meeting);
  for (int met = 0; std::chrono::steady_clock::now() < deadline;) {
    MPI_Test(&meeting, &met, MPI_STATUS_IGNORE);
    if (met) return true;
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  return false;
#endif
}

}  // namespace

ErrorTrap::ErrorTrap() {
  MPI_Comm_dup(PETSC_COMM_WORLD, &failedRanks);
  PetscCallAbort(PETSC_COMM_WORLD, PetscPushErrorHandler(keepMessage, nullptr));
}

ErrorTrap::~ErrorTrap() {
  static_cast<void>(PetscPopErrorHandler());
  MPI_Comm_free(&failedRanks);
}

void check(PetscErrorCode code) {
  if (!code) return;
  std::string message = std::exchange(pendingMessage, "");
  message.erase(message.find_last_not_of(" \n") + 1);
  if (message.empty()) message = "PETSc error " + std::to_string(code);
  if (!allRanksFailInTime()) {
    printError(message);
    // MPICH's launcher drops what it has not yet passed on when a rank aborts.
    std::this_thread::sleep_for(std::chrono::milliseconds(300));
    MPI_Abort(PETSC_COMM_WORLD, EXIT_FAILURE);
  }
  throw Failure(message);
}

void failIfFirstRankSays(std::string message) {
  int length = static_cast<int>(message.size());
  MPI_Bcast(&length, 1, MPI_INT, 0, PETSC_COMM_WORLD);
  if (length == 0) return;
  message.resize(length);
  MPI_Bcast(message.data(), length, MPI_CHAR, 0, PETSC_COMM_WORLD);
  throw Failure(message);
}

bool isFirstRank() {
  int rank = 0;
  MPI_Comm_rank(PETSC_COMM_WORLD, &rank);
  return rank == 0;
}

int rankCount() {
  int ranks = 1;
  MPI_Comm_size(PETSC_COMM_WORLD, &ranks);
  return ranks;
}

// Open MPI's launcher gives its ranks a terminal even when its own output goes to a file.
bool isTerminal(int descriptor) {
  return isatty(descriptor) && !std::getenv("OMPI_COMM_WORLD_SIZE");
}

void printError(const std::string& message) {
  std::fprintf(stderr, "pipegpu-compare: %s\n", message.c_str());
}

}  // namespace pipegpu::compare
