// PETSc's errors as exceptions that every rank throws, with the message and no traceback.
#pragma once

#include <petscsys.h>

#include <stdexcept>
#include <string>

namespace pipegpu::compare {

class Failure : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// While it lives, PETSc's errors print nothing and check() may be used.
class ErrorTrap {
 public:
  ErrorTrap();
  ErrorTrap(const ErrorTrap&) = delete;
  ErrorTrap& operator=(const ErrorTrap&) = delete;
  ~ErrorTrap();
};

// Throws Failure. If the other ranks do not fail too, it prints the message and aborts the job,
// since they would wait for this rank for ever.
void check(PetscErrorCode code);

// Throws Failure on every rank if rank 0 passes a message. Collective.
void failIfFirstRankSays(std::string message);

bool isFirstRank();
int rankCount();
bool isTerminal(int descriptor);
void printError(const std::string& message);

}  // namespace pipegpu::compare
