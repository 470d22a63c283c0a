// A process opens its devices once, so each scenario is a run of its own: -scenario NAME.
#pragma once

#include <set>
#include <string>

#include "support/algebra.hpp"
#include "support/environment.hpp"

namespace pipegpu::test {

// Defining one adds it to the program.
struct Scenario {
  Scenario(const char* name, void (*run)()) noexcept;
};

// Thrown, on all ranks, by a scenario that this machine cannot stage.
struct Skip {
  std::string reason;
};

// These two end the run on all ranks if they fail.
void expect(bool holds, const std::string& claim);
void expectIn(const std::string& text, const std::string& part);

// Their folders under /proc
std::set<std::string> threadsOfProcess();

inline constexpr const char* solverTypes[] = {KSPPIPECGGPU, KSPPIPEBCGSGPU, KSPPIPEGMRESGPU,
                                              KSPPIPEFGMRESGPU, KSPPIPEMINRESGPU};

// A solver for Ax = Ae, where e is all ones.
class OnesSystem {
 public:
  OnesSystem(OwnedMat matrix, KSPType type, PCType preconditioner = PCNONE);

  PC pc() const;
  void solve() const;
  // Solves, and expects convergence to x = e.
  void expectSolution() const;
  // What -ksp_view prints
  std::string view() const;

 private:
  OwnedMat matrix_;
  OwnedVec b_, x_;
  OwnedKsp ksp_;
};

// Tridiagonal, and so dominant that a solve takes a handful of iterations
OwnedMat makeEasyMatrix(PetscInt rows, MPI_Comm comm = PETSC_COMM_WORLD);

}  // namespace pipegpu::test
