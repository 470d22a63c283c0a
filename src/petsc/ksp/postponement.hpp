// When a solve on `auto` takes the products and the preconditioner over from PETSc.
#pragma once

#include "petsc/objects.hpp"
#include "solvers/forecast.hpp"
#include "solvers/problem.hpp"

namespace pipegpu {

// Copies cost several iterations, which a short solve never wins back. So a solve starts without
// them, until its rate of convergence or the solves before it show that they will pay. Only counts
// and norms that all ranks share enter the decision. Work is counted in products.
class Postponement {
 public:
  // Settles whether this solve starts without copies. Collective.
  void begin(KSP ksp);
  bool isOn() const { return isOn_; }
  // After each iteration that is not the last, while isOn(): whether the copies are due.
  bool isOver(int iteration, Real norm, const StoppingTest& stop, int productsOfIteration);
  void end() { isOn_ = false, hasCopies_ = true; }
  void noteSolve(int iterations, int products);

 private:
  PetscObjectId matrix_ = 0;
  PetscObjectState pattern_ = 0;
  bool hasCopies_ = false;  // of that pattern, though their values may be old
  bool isOn_ = false;
  // That repays neither new values, nor the check that the old ones still hold.
  bool tookOneIteration_ = false;
  PetscInt64 productsWithout_ = 0;
  double price_ = 0;  // the products after which the copies have paid
  Forecast forecast_;
};

}  // namespace pipegpu
