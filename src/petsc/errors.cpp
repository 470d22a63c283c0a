#include "petsc/errors.hpp"

#include <cstdio>
#include <new>

namespace pipegpu {
namespace {

// In plain bytes, so that it can travel to other ranks.
struct Report {
  Error::Cause cause = Error::Cause::device;
  char message[1800] = "";
};

Report reportOf(const std::exception_ptr& failure) {
  Report report;
  const auto say = [&](const char* text) {
    std::snprintf(report.message, sizeof report.message, "%s", text);
  };
  try {
    std::rethrow_exception(failure);
  } catch (const Error& error) {
    report.cause = error.cause();
    say(error.what());
  } catch (const std::bad_alloc&) {
    report.cause = Error::Cause::outOfMemory;
    say("The host is out of memory");
  } catch (const std::exception& error) {
    say(error.what());
  } catch (const PetscFailure& petscs) {
    if (petscs.code == PETSC_ERR_MEM) report.cause = Error::Cause::outOfMemory;
    say("A PETSc call failed");
  } catch (...) {
    say("A callback threw an exception");
  }
  return report;
}

PetscErrorCode codeOf(Error::Cause cause) {
  switch (cause) {
    case Error::Cause::badArgument:
      return PETSC_ERR_ARG_WRONG;
    case Error::Cause::unsupported:
      return PETSC_ERR_SUP;
    case Error::Cause::outOfMemory:
      return PETSC_ERR_MEM;
    case Error::Cause::device:
      break;
  }
  return PETSC_ERR_LIB;
}

}  // namespace

// On PETSC_COMM_SELF, since PETSc's default handler makes the other ranks of a communicator sleep.
PetscErrorCode raiseCurrentException(const char* function, const char* file, int line) {
  try {
    throw;
  } catch (const PetscFailure& failure) {
    return PetscError(PETSC_COMM_SELF, line, function, file, failure.code, PETSC_ERROR_REPEAT, " ");
  } catch (const UsersException& exception) {
    std::rethrow_exception(exception.thrown);
  } catch (const Error&) {
  } catch (const std::bad_alloc&) {
  }
  const Report report = reportOf(std::current_exception());
  return PetscError(PETSC_COMM_SELF, line, function, file, codeOf(report.cause),
                    PETSC_ERROR_INITIAL, "%s", report.message);
}

int commSize(MPI_Comm comm) {
  int size = 0;
  checkMpi(MPI_Comm_size(comm, &size));
  return size;
}

void shareOutcome(MPI_Comm comm, int* words, int count, const std::exception_ptr& failure) {
  words[count] = failure ? 1 : 0;
  checkMpi(MPI_Allreduce(MPI_IN_PLACE, words, count + 1, MPI_INT, MPI_MAX, comm));
  if (words[count] == 0) return;

  int witness = commSize(comm);
  if (failure) checkMpi(MPI_Comm_rank(comm, &witness));
  checkMpi(MPI_Allreduce(MPI_IN_PLACE, &witness, 1, MPI_INT, MPI_MIN, comm));
  Report report = failure ? reportOf(failure) : Report();
  checkMpi(MPI_Bcast(&report, static_cast<int>(sizeof report), MPI_BYTE, witness, comm));
  if (failure) std::rethrow_exception(failure);
  throw Error(report.cause, "On rank " + std::to_string(witness) + ": " + report.message);
}

}  // namespace pipegpu
