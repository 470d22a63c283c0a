// The boundary between exceptions and PETSc's error codes.
#pragma once

#include <exception>
#include <new>
#include <string>

#include "device/error.hpp"
#include "device/process.hpp"
#include "petsc/versions.hpp"

namespace pipegpu {

// An error that PETSc has raised and reported already.
struct PetscFailure {
  PetscErrorCode code;
};

// The program's own exception, on its way through the plugin
struct UsersException {
  std::exception_ptr thrown;
};

inline void check(PetscErrorCode code) {
  if (code != PETSC_SUCCESS) throw PetscFailure{code};
}

inline void checkMpi(int code) {
  if (code != MPI_SUCCESS)
    throw Error(Error::Cause::device, "MPI failed with code " + std::to_string(code));
}

[[noreturn]] inline void refuse(const std::string& message) {
  throw Error(Error::Cause::unsupported, message);
}

inline void require(bool holds, const char* message) {
  if (!holds) throw Error(Error::Cause::badArgument, message);
}

// Wraps a call that may reach the program's code, with the program's floating-point traps on.
template <class Call>
void callUsersCode(Call call) {
  const CallersTraps traps;
  try {
    call();
  } catch (const std::bad_alloc&) {
    throw UsersException{std::current_exception()};
  }
}

// Returns false if the work has run out of memory.
template <class Work>
bool fitsInMemory(Work work) {
  try {
    work();
    return true;
  } catch (const Error& error) {
    if (error.cause() != Error::Cause::outOfMemory) throw;
  } catch (const PetscFailure& failure) {
    if (failure.code != PETSC_ERR_MEM) throw;
  } catch (const std::bad_alloc&) {
  }
  return false;
}

// Raises the exception being handled as a PETSc error, if it is the plugin's. Any other is thrown
// on, and reaches the program as it does through PETSc's own code.
PetscErrorCode raiseCurrentException(const char* function, const char* file, int line);

// Wraps the body of every function that PETSc or the user calls.
template <class Body>
PetscErrorCode guarded(Body body, const char* function = __builtin_FUNCTION(),
                       const char* file = __builtin_FILE(), int line = __builtin_LINE()) {
  try {
    body();
    return PETSC_SUCCESS;
  } catch (...) {
    return raiseCurrentException(function, file, line);
  }
}

int commSize(MPI_Comm comm);
unsigned shareOutcome(MPI_Comm comm, unsigned flags, const std::exception_ptr& failure);

// Runs rank-local work that may throw on some ranks only, and makes it throw on all. The work
// returns flags, and this returns their union over the ranks. It costs one all-reduce.
template <class Work>
unsigned onAllRanks(MPI_Comm comm, Work work) {
  if (commSize(comm) == 1) return work();
  unsigned flags = 0;
  std::exception_ptr failure;
  try {
    flags = work();
  } catch (...) {
    failure = std::current_exception();
  }
  return shareOutcome(comm, flags, failure);
}

}  // namespace pipegpu
