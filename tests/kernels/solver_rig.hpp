// Runs a Solver without PETSc, on a seeded system.
#pragma once

#include "solvers/solver.hpp"
#include "textbook.hpp"

namespace pipegpu::test {

enum class Krylov { cg, minres, bicgstab, gmres, reorthogonalisedGmres, flexibleGmres };
// One diagonal matrix: fused, or applied between the launches like any other preconditioner
enum class Scaling { none, fusedLeft, fusedRight, appliedLeft, appliedRight };

struct SolveCase {
  Krylov method = Krylov::cg;
  Variant variant = Variant::standard;
  Scaling scaling = Scaling::none;
  Norm norm = Norm::preconditioned;
  Groups groups = Groups::several;
  int rows = 2 * TILE_ROWS + 11;
  int restart = 12;
  int maxIterations = 300;
  Real tolerance = 0;  // relative to the first norm
  bool guessIsZero = true;
  bool mayRunAhead = false;
  bool isMatrixFree = false;
  bool isBanded = false;
  bool sumsGlobally = false;  // as on several ranks, of which the others own no rows

  bool needsSymmetry() const { return method <= Krylov::minres; }
  std::string name() const;
};

struct Solved {
  Outcome outcome{};
  Values norms, x;
  bool ranAhead = false;
  bool tookWaves = false;
  int groups = 0;
  // During prepare() and solve()
  long launches = 0, reads = 0, globalSums = 0, deviceAllocations = 0, heapAllocations = 0;
};

std::unique_ptr<Solver> makeSolver(const SolveCase& solveCase);

class SolverRig {
 public:
  explicit SolverRig(const SolveCase& solveCase);

  Solved solve(Device& on = device()) const { return solve(*makeSolver(case_), on); }
  Solved solve(Solver& solver, Device& on = device()) const;
  System system() const;
  // case.maxIterations iterations of the textbook's method
  Iterates textbook() const;

  Values b;

 private:
  SolveCase case_;
  Matrix matrix_;
  Values diagonal_, guess_;
};

}  // namespace pipegpu::test
