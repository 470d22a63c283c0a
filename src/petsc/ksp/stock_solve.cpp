#include "petsc/ksp/stock_solve.hpp"

#include "petsc/placement.hpp"
#include "petsc/vectors.hpp"

namespace pipegpu {
namespace {

KSP shownIn(void* outer, PetscInt iteration, PetscReal norm) {
  auto* ksp = static_cast<KSP>(outer);
  ksp->its = iteration;
  ksp->rnorm = norm;
  return ksp;
}

PetscErrorCode monitorOuter(KSP /*twin*/, PetscInt iteration, PetscReal norm, void* outer) {
  return guarded([&] {
    check(KSPLogResidualHistory(shownIn(outer, iteration, norm), norm));
    check(KSPMonitor(static_cast<KSP>(outer), iteration, norm));
  });
}

PetscErrorCode testOuter(KSP /*twin*/, PetscInt iteration, PetscReal norm,
                         KSPConvergedReason* reason, void* outer) {
  KSP ksp = shownIn(outer, iteration, norm);
  return ksp->converged(ksp, iteration, norm, reason, ksp->cnvP);
}

}  // namespace

bool StockSolve::isNeededFor(KSP ksp) {
  return !placementOf(asObject(ksp)).request.isNamed() &&
         residenceOf(ksp->vec_rhs) == Residence::foreign;
}

StockSolve::StockSolve(KSP ksp) : ksp_(ksp) {
  const std::string name = asObject(ksp)->type_name, prefix = "pipe", suffix = "-gpu";
  check(KSPCreate(commOf(ksp), twin_.out()));
  check(KSPSetType(
      twin_, name.substr(prefix.size(), name.size() - prefix.size() - suffix.size()).c_str()));
  check(KSPMonitorSet(twin_, monitorOuter, ksp, nullptr));
  check(KSPSetConvergenceTest(twin_, testOuter, ksp, nullptr));
}

// Not by KSPSolve(), which would run the preconditioner's steps before and after a second time.
void StockSolve::run() {
  KSP twin = twin_;
  check(KSPSetPC(twin, ksp_->pc));
  check(KSPSetNormType(twin, ksp_->normtype));
  check(KSPSetPCSide(twin, ksp_->pc_side));
  check(KSPSetTolerances(twin, ksp_->rtol, ksp_->abstol, ksp_->divtol, ksp_->max_it));
  check(KSPSetComputeSingularValues(twin, ksp_->calc_sings));
  twin->guess_zero = ksp_->guess_zero;
  twin->transpose_solve = ksp_->transpose_solve;
  twin->reason = KSP_CONVERGED_ITERATING;
  twin->vec_rhs = ksp_->vec_rhs;
  twin->vec_sol = ksp_->vec_sol;
  const AtExit giveBack([&] { twin->vec_rhs = twin->vec_sol = nullptr; });
  check(KSPSetUp(twin));
  check(twin->ops->solve(twin));
  ksp_->its = twin->its;
  ksp_->rnorm = twin->rnorm;
  ksp_->reason = twin->reason;
}

}  // namespace pipegpu
