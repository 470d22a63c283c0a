#include "petsc/pc/smoother_polynomial.hpp"

#include "petsc/patches/detour.hpp"
#include "petsc/pc/factor_sources.hpp"
#include "petsc/vectors.hpp"

namespace pipegpu {

void SmootherPolynomial::create() {
  OwnedMat shift;
  check(MatCreateSeqAIJ(PETSC_COMM_SELF, mostSteps, mostSteps, 1, nullptr, shift.out()));
  for (PetscInt row = 1; row < mostSteps; ++row)
    check(MatSetValue(shift, row, row - 1, 1, INSERT_VALUES));
  check(MatAssemblyBegin(shift, MAT_FINAL_ASSEMBLY));
  check(MatAssemblyEnd(shift, MAT_FINAL_ASSEMBLY));
  check(MatCreateVecs(shift, x_.out(), b_.out()));
  check(VecSet(b_, 0));
  VecArray(b_, Access::update).data()[0] = 1;

  Owned<KSP, KSPDestroy> solver;
  PC pc = nullptr;
  check(KSPCreate(PETSC_COMM_SELF, solver.out()));
  check(KSPSetType(solver, KSPRICHARDSON));
  check(KSPSetOperators(solver, shift, shift));
  check(KSPGetPC(solver, &pc));
  check(PCSetType(pc, PCNONE));
  check(KSPSetNormType(solver, KSP_NORM_NONE));
  check(KSPSetConvergenceTest(solver, KSPConvergedSkip, nullptr, nullptr));
  check(KSPSetUp(solver));
  solver_ = std::move(solver);
}

std::vector<Real> SmootherPolynomial::of(KSP smoother) {
  if (isPreonly(smoother)) return {1};
  if (!solver_) create();
  KSP tiny = solver_;
  if (smoother->nwork > 0 && tiny->nwork != smoother->nwork)
    check(KSPSetWorkVecs(tiny, smoother->nwork));
  check(VecSet(x_, 0));
  void* const own = std::exchange(tiny->data, smoother->data);
  const AtExit restore([&] { tiny->data = own, tiny->vec_rhs = tiny->vec_sol = nullptr; });
  tiny->vec_rhs = b_;
  tiny->vec_sol = x_;
  tiny->max_it = smoother->max_it;
  tiny->reason = KSP_CONVERGED_ITERATING;
  check(stockOf(smoother->ops->solve)(tiny));
  const VecArray result(x_, Access::read);
  return {result.data(), result.data() + smoother->max_it};
}

}  // namespace pipegpu
