#include "petsc/pc/level_solver.hpp"

#include <algorithm>
#include <cmath>

#include "petsc/pc/mirror_check.hpp"
#include "petsc/placement.hpp"
#include "preconditioners/multigrid/dense_inverse.hpp"

namespace pipegpu {
namespace {

// PETSc sets a level's vec_sol only as it solves, and some steps take it as a model.
template <class Work>
auto withSolutionVector(KSP solver, Work work) {
  OwnedVec model;
  if (!solver->vec_sol) check(MatCreateVecs(solver->pc->pmat, model.out(), nullptr));
  Vec before = std::exchange(solver->vec_sol, solver->vec_sol ? solver->vec_sol : Vec{model});
  const AtExit restore([&] { solver->vec_sol = before; });
  return work();
}

// Returns whether the vector's values differ from those that were kept.
bool takeNewValues(Vec vector, std::vector<Real>& kept) {
  const VecArray values(vector, Access::read);
  const Real *begin = values.data(), *end = begin + localSize(vector);
  if (std::equal(begin, end, kept.begin(), kept.end())) return false;
  kept.assign(begin, end);
  return true;
}

}  // namespace

Relaxation::Relaxation(KSP smoother)
    : smoother_(smoother), bridge_(smoother), sum_(commOf(smoother)) {}

Obstacle Relaxation::survey() {
  PC pc = smoother_->pc;
  smoother_->transpose_solve = PETSC_FALSE;  // as KSPSolve() would leave it
  Facts facts;
  facts.mirroring = Mirroring::always;
  preconditioning_.choose(smoother_, facts, {});
  const PcKind kind = preconditioning_.kind();
  isDiagonal_ = kind == PcKind::identity || kind == PcKind::diagonal;
  if (!isDiagonal_) return kind == PcKind::onHost ? Obstacle::smoother : Obstacle::none;

  if (!probed_ || localSize(probed_) != std::size_t(pc->pmat->rmap->n))
    check(MatCreateVecs(pc->pmat, nullptr, probed_.out()));
  probe_.read(smoother_, probed_);
  return Obstacle::none;
}

Obstacle Relaxation::readDiagonal() {
  if (!isDiagonal_) return Obstacle::none;
  if (takeNewValues(probed_, diagonal_) || diagonalVersion_ == 0) {
    ++diagonalVersion_;
    isUsable_ = std::all_of(diagonal_.begin(), diagonal_.end(),
                            [](Real value) { return std::isnormal(value); });
  }
  return isUsable_ ? Obstacle::none : Obstacle::failed;
}

bool Relaxation::prepare(Device& device) {
  if (isDiagonal_) return false;
  problem_.device = &device;
  problem_.rows = static_cast<int>(smoother_->pc->pmat->rmap->n);
  problem_.globalSum = &sum_;
  return preconditioning_.prepare(smoother_, bridge_, false, problem_);
}

bool Relaxation::load(bool anyRankNeedsCheck) {
  return isDiagonal_ || withSolutionVector(smoother_, [&] {
           bridge_.prepare(*problem_.device);
           return preconditioning_.load(smoother_, bridge_, anyRankNeedsCheck);
         });
}

PendingProduct CoarseSolve::begin(Vector x, Vector y) {
  bridge_.map(x, y, [&](Vec in, Vec out) {
    callUsersCode([&] {
      solver_->transpose_solve = PETSC_FALSE;
      if (isPlain_) return check(KSP_PCApply(solver_, in, out));
      if (!solver_->guess_zero) check(VecSet(out, 0));
      check(KSPSolve(solver_, in, out));
      check(KSPCheckSolve(solver_, multigrid_, out));
    });
  });
  return {};
}

bool CoarseSolve::prepare(Device& device, const std::shared_ptr<Ranks>& ranks) {
  // On the host an inverse saves only a little at each cycle.
  const int rows = static_cast<int>(solver_->pc->pmat->rmap->n);
  if (!isPlain_ || ranks->count() > 1 || device.traits().isHost() ||
      rows > tuning.mostRowsToInvert) {
    const bool hadInverse = inverse_.has_value();
    inverse_.reset();
    return hadInverse;
  }
  OwnedVec unit, column;
  check(MatCreateVecs(solver_->pc->pmat, unit.out(), column.out()));
  solver_->transpose_solve = PETSC_FALSE;
  writeProbe(unit);
  check(KSP_PCApply(solver_, unit, column));
  if (!takeNewValues(column, probed_) && inverse_ && &inverse_->local.device() == &device)
    return false;
  inverse_.reset();

  Device& host = hostBeside(device);
  const BlockMatrix dense = denseMatrix(host, rows);
  for (int c = 0; c < rows; ++c) {
    check(VecSet(unit, 0));
    VecArray(unit, Access::update).data()[c] = 1;
    check(KSP_PCApply(solver_, unit, column));
    const VecArray values(column, Access::read);
    for (Offset row = 0; row < rows; ++row) dense.ownValues[row * rows + c] = values.data()[row];
  }
  const auto alone =
      std::make_shared<Neighbours>(Partition::of(ranks, rows), std::vector<Offset>());
  LevelOperator inverse(device, host, dense, alone);
  inverse.local.setValues(dense, nullptr, STORES_REALS);
  inverse_.emplace(std::move(inverse));
  return true;
}

void CoarseSolve::load(Device& device) {
  withSolutionVector(solver_, [&] { bridge_.prepare(device); });
}

}  // namespace pipegpu
