#include "petsc/ksp/column_solves.hpp"

#include "petsc/hooks.hpp"
#include "petsc/ksp/stopping.hpp"
#include "petsc/logging.hpp"
#include "petsc/mpi_sum.hpp"
#include "petsc/pc/block_jacobi.hpp"
#include "petsc/placement.hpp"

namespace pipegpu {
namespace {

bool isOnHost(Mat dense) { return hasType(dense, MATSEQDENSE) || hasType(dense, MATMPIDENSE); }

// The array of such a matrix stays where it is.
LockstepCg::Columns columnsOf(Mat dense) {
  const Real* values = nullptr;
  PetscInt pitch = 0;
  check(MatDenseGetLDA(dense, &pitch));
  check(MatDenseGetArrayRead(dense, &values));
  const LockstepCg::Columns columns = {values, pitch};
  check(MatDenseRestoreArrayRead(dense, &values));
  return columns;
}

}  // namespace

void ColumnSolves::solveEach(Mat b, Mat x) {
  // Each column is tested against its own right-hand side.
  Mat* const block = blockOfRightHandSides(ksp_);
  Mat given = block ? std::exchange(*block, nullptr) : nullptr;
  const AtExit finish([&] {
    runsInStep_ = false;
    if (block) *block = given;
  });
  columns_ = 0;
  if (isOnHost(b) && isOnHost(x)) b_ = columnsOf(b), x_ = columnsOf(x), columns_ = b->cmap->N;
  const auto solve = solvesTransposedColumns(ksp_) ? KSPSolveTranspose : KSPSolve;
  KSPConvergedReason failure = KSP_CONVERGED_ITERATING;
  for (column_ = 0; column_ < b->cmap->N; ++column_) {
    Vec rhs = nullptr, solution = nullptr;
    check(MatDenseGetColumnVecRead(b, column_, &rhs));
    const AtExit restoreB([&] { (void)MatDenseRestoreColumnVecRead(b, column_, &rhs); });
    check(MatDenseGetColumnVec(x, column_, &solution));
    const AtExit restoreX([&] { (void)MatDenseRestoreColumnVec(x, column_, &solution); });
    if (column_ % LOCKSTEP_LANES == 0) inStep_ = 0;
    awaited_ = asObject(rhs)->id;
    check(solve(ksp_, rhs, solution));
    if (ksp_->reason < 0) failure = ksp_->reason;
  }
  // PETSc leaves this error to the outermost call, which would see the last reason alone.
  if (ksp_->errorifnotconverged && failure < 0) ksp_->reason = failure;
}

bool ColumnSolves::answer(bool mayRunInStep) {
  hasAnswered_ = false;
  // A callback may have left solveEach() by a jump.
  wasColumn_ = std::exchange(awaited_, 0) == asObject(ksp_->vec_rhs)->id;
  if (!wasColumn_ || column_ >= columns_ || !mayRunInStep) return false;
  const auto lane = static_cast<int>(column_ % LOCKSTEP_LANES);
  if (lane == 0) inStep_ = solveInStep();
  answeredLane_ = lane;
  return hasAnswered_ = lane < inStep_ && report(lane);
}

// None of the user's code may run between two columns, or look at an iteration.
bool ColumnSolves::suitsLockstep() const {
  PC pc = ksp_->pc;
  Mat matrix = pc->mat;
  const DeviceRequest& request = placementOf(asObject(ksp_)).request;
  const auto* test = static_cast<const KSPConvergedDefaultCtx*>(ksp_->cnvP);
  return (hasType(pc, PCJACOBI) || hasType(pc, PCNONE)) && pc->failedreason == PC_NOERROR &&
         !hasHooks(ksp_, Outputs::allowed) && ksp_->converged == KSPConvergedDefault &&
         ksp_->normtype != KSP_NORM_NONE &&
         (ksp_->guess_zero || (test && !test->initialrtol && !test->mininitialrtol)) &&
         !ksp_->guess_knoll && !ksp_->calc_sings && !ksp_->transpose_solve &&
         hasUsableEntries(matrix) && !matrix->nullsp && !matrix->transnullsp &&
         hasMatchingSizes(ksp_) && (!request.isNamed() || request.backend == Backend::host);
}

// Returns whether the columns are to run in step. The matrix stays as it is between them.
bool ColumnSolves::prepareLockstep() {
  Mat matrix = ksp_->pc->mat;
  struct Findings {
    Any isUnsuited, gains = false, hasOtherHost = false;
  };
  const DeviceRequest& request = placementOf(asObject(ksp_)).request;
  std::shared_ptr<Device> host;
  const Findings found = onAllRanks(commOf(ksp_), [&] {
    if (!suitsLockstep()) return Findings{true};
    host = devices().open(request, false);
    Facts facts;
    facts.rows = static_cast<double>(matrix->rmap->n);
    facts.entries = localEntries(matrix);
    facts.host.threads = host->traits().maxGroups;
    return Findings{false, decide(facts, {}).runsColumnsInStep,
                    !rows_ || &rows_->host() != host.get()};
  });
  if (found.isUnsuited || !found.gains ||
      onAllRanks(commOf(ksp_), [&] { return !request.isNamed() && devices().findGpu(); })) {
    return false;
  }

  if (found.hasOtherHost) {
    lockstep_ = {};
    rows_.emplace(*host, std::make_shared<MpiRanks>(commOf(ksp_)));
  }
  rows_->ranks()->together([&] {
    rows_->read(matrix);
    lockstep_.prepare(*host, rows_->rows());
  });
  OwnedVec diagonal;
  check(VecDuplicate(ksp_->vec_sol, diagonal.out()));
  DiagonalProbe().read(ksp_, diagonal);
  upload(*host, diagonal, {{lockstep_.diagonal()}});
  return true;
}

// Returns the count of the columns.
int ColumnSolves::solveInStep() {
  const auto count = static_cast<int>(std::min<PetscInt>(columns_ - column_, LOCKSTEP_LANES));
  if (count < tuning.fewestColumnsInStep) return 0;
  if (column_ == 0 && !fitsInMemory([&] { runsInStep_ = prepareLockstep(); }))
    lockstep_ = {}, rows_.reset();
  if (!runsInStep_) return 0;

  const auto fromThisColumn = [&](LockstepCg::Columns all) {
    return LockstepCg::Columns{all.values + column_ * all.pitch, all.pitch};
  };
  const LockstepCg::Settings settings = {normOf(ksp_), ksp_->guess_zero == PETSC_TRUE,
                                         ksp_->rtol,   ksp_->abstol,
                                         ksp_->divtol, iterationsAllowed(ksp_)};
  MpiSum sum(commOf(ksp_));
  WorkScope work(Activity::solve, rows_->host());
  work.finish(lockstep_.solve(count, fromThisColumn(b_), fromThisColumn(x_), settings, sum));
  return count;
}

// The norms between the first and the last lie between the test's thresholds.
bool ColumnSolves::report(int lane) {
  const std::vector<Real>& norms = lockstep_.history(lane);
  if (norms.empty()) return false;
  const auto last = static_cast<PetscInt>(norms.size()) - 1;
  const auto verdictAt = [&](PetscInt iteration) {
    KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
    check(ksp_->converged(ksp_, iteration, norms[iteration], &reason, ksp_->cnvP));
    return reason;
  };
  if (last > 0 && verdictAt(0) != KSP_CONVERGED_ITERATING) return false;
  const KSPConvergedReason reason = verdictAt(last);
  if (reason == KSP_CONVERGED_ITERATING && last < ksp_->max_it) return false;

  for (const Real norm : norms) check(KSPLogResidualHistory(ksp_, norm));
  ksp_->its = last;
  ksp_->rnorm = norms.back();
  ksp_->reason = reason == KSP_CONVERGED_ITERATING ? KSP_DIVERGED_ITS : reason;
  lockstep_.copySolution(lane, VecArray(ksp_->vec_sol, Access::overwrite).data());
  return true;
}

std::optional<Real> ColumnSolves::objective() const {
  if (!hasAnswered_ || !ksp_->guess_zero) return std::nullopt;
  return -lockstep_.descent(answeredLane_);
}

bool ColumnSolves::view(PetscViewer viewer) const {
  if (hasAnswered_) {
    check(PetscViewerASCIIPrintf(viewer,
                                 "  back end: host (%d right-hand sides in step, on %d thread%s)\n",
                                 inStep_, lockstep_.groups(), lockstep_.groups() == 1 ? "" : "s"));
  }
  return hasAnswered_;
}

}  // namespace pipegpu
