#include "petsc/ksp/true_residual.hpp"

#include <algorithm>
#include <cmath>

#include "petsc/pc/preconditioning.hpp"

namespace pipegpu {
namespace {

Real normOfResidual(KSP ksp, TestedNorm tested, VecBridge& bridge, Vec residual, Vec image) {
  const bool isPlain = tested.norm == Norm::unpreconditioned && !hasDiagonalScale(ksp->pc);
  if (!isPlain) applyLeft(ksp, bridge, residual, image);
  Real value = 0;
  if (tested.norm == Norm::natural) {
    check(VecDot(residual, image, &value));
    return tested.scale * std::sqrt(std::abs(value));
  }
  check(VecNorm(isPlain ? residual : image, NORM_2, &value));
  return tested.scale * value;
}

}  // namespace

bool trueResidualAgrees(KSP ksp, TestedNorm tested, VecBridge& bridge) {
  const auto [product, residual] = bridge.vectors();
  Vec scratch = bridge.scratch();
  const Real tolerance = ksp->converged == KSPConvergedDefault ? ksp->ttol : 0;
  check(KSP_MatMult(ksp, ksp->pc->mat, ksp->vec_sol, product));
  check(VecWAXPY(residual, -1, product, ksp->vec_rhs));
  const Real excess =
      normOfResidual(ksp, tested, bridge, residual, scratch) - 2 * std::max(ksp->rnorm, tolerance);
  if (excess <= 0) return true;

  // A(3x) / 3 - Ax is what one rounding of x leaves in the residual, and each step has rounded x.
  // Both products are fresh, since a preconditioner of the program's may touch the matrix.
  check(KSP_MatMult(ksp, ksp->pc->mat, ksp->vec_sol, product));
  check(VecAXPBY(scratch, 3, 0, ksp->vec_sol));
  check(KSP_MatMult(ksp, ksp->pc->mat, scratch, residual));
  check(VecAXPBY(residual, -1, Real{1} / 3, product));
  return excess <= 4 * std::sqrt(static_cast<Real>(ksp->its)) *
                       normOfResidual(ksp, tested, bridge, residual, scratch);
}

}  // namespace pipegpu
