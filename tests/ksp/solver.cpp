#include "ksp/solver.hpp"

#include "support/algebra.hpp"
#include "support/environment.hpp"
#include "support/tolerances.hpp"

namespace pipegpu::test {
namespace {

PetscInt restartOf(KSP ksp) {
  PetscBool isGmres = PETSC_FALSE;
  check(PetscObjectTypeCompareAny(reinterpret_cast<PetscObject>(ksp), &isGmres, gmres.type,
                                  gmres.stockType, fgmres.type, fgmres.stockType, ""));
  PetscInt restart = 0;
  if (isGmres) check(KSPGMRESGetRestart(ksp, &restart));
  return restart;
}

}  // namespace

std::string Method::options(const std::string& prefix) const {
  const std::string variant = paper ? "-" + prefix + "ksp_pipegpu_variant paper " : "";
  return " -" + prefix + "ksp_type " + type + " " + variant;
}

std::string Method::stockOptions(const std::string& prefix) const {
  return " -" + prefix + "ksp_type " + stockType + " ";
}

std::ostream& operator<<(std::ostream& stream, const Method& method) {
  return stream << method.name;
}

Solver::Solver(Mat matrix, const std::string& options, Mat preconditioningMatrix)
    : options_("-pc_type none" + option("-ksp_rtol", solveTolerance) + options) {
  const ScopedOptions scope(options_);
  check(KSPCreate(commOf(matrix), ksp_.address()));
  check(KSPSetOperators(ksp_, matrix, preconditioningMatrix ? preconditioningMatrix : matrix));
  check(KSPSetResidualHistory(ksp_, nullptr, PETSC_DECIDE, PETSC_TRUE));
  check(KSPSetFromOptions(ksp_));
}

PC Solver::pc() const {
  PC result = nullptr;
  check(KSPGetPC(ksp_, &result));
  return result;
}

Outcome Solver::solve(Vec b, Vec guess, Direction direction) const {
  // Inner solvers read their options when the first solve sets them up.
  const ScopedOptions scope(options_);
  const bool forward = direction == Direction::Forward;
  Outcome outcome;
  outcome.x = copyOf(guess ? guess : b);
  if (!guess) check(VecSet(outcome.x, -7));
  check(KSPSetInitialGuessNonzero(ksp_, guess ? PETSC_TRUE : PETSC_FALSE));
  check((forward ? KSPSolve : KSPSolveTranspose)(ksp_, b, outcome.x));

  check(KSPGetConvergedReason(ksp_, &outcome.reason));
  check(KSPGetIterationNumber(ksp_, &outcome.iterations));
  check(KSPGetResidualNorm(ksp_, &outcome.reportedNorm));
  check(KSPGetTolerances(ksp_, &outcome.rtol, nullptr, nullptr, nullptr));
  outcome.restart = restartOf(ksp_);
  const PetscReal* history = nullptr;
  PetscInt length = 0;
  check(KSPGetResidualHistory(ksp_, &history, &length));
  outcome.history.assign(history, history + length);

  Mat matrix = nullptr;
  check(KSPGetOperators(ksp_, &matrix, nullptr));
  const OwnedVec image = copyOf(b);
  check((forward ? MatMult : MatMultTranspose)(matrix, outcome.x, image));
  outcome.trueResidual = relativeDistance(image, b);
  return outcome;
}

}  // namespace pipegpu::test
