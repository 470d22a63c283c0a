// The boundary between exceptions and PETSc's error codes.
#pragma once

#include <cstring>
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
// Takes the largest of each of the ints over the ranks, and has room for one more after them.
// If any rank has a failure, all throw.
void shareOutcome(MPI_Comm comm, int* words, int count, const std::exception_ptr& failure);

// A flag that ends up set on all ranks if it was on any
class Any {
 public:
  Any(bool holds = false) : holds_(holds) {}
  operator bool() const { return holds_ != 0; }

 private:
  int holds_;
};

// Runs rank-local work that may throw on some ranks only, and makes it throw on all. It costs one
// all-reduce. The work may return a bool, an enumeration, or a struct of Any, enumerations and
// ints, and then all ranks get the largest value of each.
template <class Work>
auto onAllRanks(MPI_Comm comm, Work work) {
  using Result = decltype(work());
  if constexpr (std::is_void_v<Result>) {
    onAllRanks(comm, [&] { return work(), Any(); });
  } else if constexpr (std::is_same_v<Result, bool>) {
    return bool{onAllRanks(comm, [&] { return Any(work()); })};
  } else {
    static_assert(std::has_unique_object_representations_v<Result> &&
                  alignof(Result) == alignof(int));
    if (commSize(comm) == 1) return work();
    Result result{};
    std::exception_ptr failure;
    try {
      result = work();
    } catch (...) {
      failure = std::current_exception();
    }
    int words[1 + sizeof result / sizeof(std::int32_t)];
    std::memcpy(words, &result, sizeof result);
    shareOutcome(comm, words, std::size(words) - 1, failure);
    std::memcpy(static_cast<void*>(&result), words, sizeof result);
    return result;
  }
}

}  // namespace pipegpu
