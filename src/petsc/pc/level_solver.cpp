#include "petsc/pc/level_solver.hpp"

#include <algorithm>
#include <cmath>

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

}  // namespace

Relaxation::Relaxation(KSP smoother)
    : smoother_(smoother), bridge_(smoother), sum_(commOf(smoother)) {}

Obstacle Relaxation::survey() {
  PC pc = smoother_->pc;
  smoother_->transpose_solve = PETSC_FALSE;  // as KSPSolve() would leave it
  preconditioning_.choose(smoother_, Mirroring::always, -1);
  const PcKind kind = preconditioning_.kind();
  isDiagonal_ = kind == PcKind::identity || kind == PcKind::diagonal;
  if (!isDiagonal_) return kind == PcKind::onHost ? Obstacle::smoother : Obstacle::none;

  std::array<PetscInt64, 4> setUp = setUpOf(pc);
  setUp.back() = static_cast<int>(kind);
  if (std::exchange(probed_, {}) != setUp) {
    OwnedVec ones, result;
    check(MatCreateVecs(pc->pmat, ones.out(), result.out()));
    check(VecSet(ones, 1));
    check(PCApply(pc, ones, result));
    const VecArray values(result, Access::read);
    diagonal_.assign(values.data(), values.data() + localSize(result));
    ++diagonalVersion_;
    isUsable_ = std::all_of(diagonal_.begin(), diagonal_.end(),
                            [](Real value) { return std::isnormal(value); });
  }
  probed_ = setUp;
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

CoarseSolve::CoarseSolve(KSP solver)
    : solver_(solver),

      bridge_(solver),
      onHost_(solver, bridge_, [](KSP ksp, VecBridge& /*bridge*/, Vec in, Vec out) {
        ksp->transpose_solve = PETSC_FALSE;
        check(KSP_PCApply(ksp, in, out));
      }) {}

bool CoarseSolve::prepare(Device& device, const std::shared_ptr<Ranks>& ranks, bool mayInvert) {
  // The inverse costs a solve a row. On the host it saves only a little at each cycle.
  const int rows = static_cast<int>(solver_->pc->pmat->rmap->n);
  if (!mayInvert || ranks->count() > 1 || device.traits().isHost() || rows > 1000) {
    const bool hadInverse = inverse_.has_value();
    inverse_.reset();
    return hadInverse;
  }
  const std::array<PetscInt64, 4> setUp = setUpOf(solver_->pc);
  if (inverse_ && &inverse_->local.device() == &device && inverted_ == setUp) return false;
  inverse_.reset();
  inverted_ = {};

  Device& host = hostBeside(device);
  const BlockMatrix dense = denseMatrix(host, rows);
  OwnedVec unit, column;
  check(MatCreateVecs(solver_->pc->pmat, unit.out(), column.out()));
  solver_->transpose_solve = PETSC_FALSE;
  for (int c = 0; c < rows; ++c) {
    check(VecSet(unit, 0));
    VecArray(unit, Access::update).data()[c] = 1;
    check(KSP_PCApply(solver_, unit, column));
    const VecArray values(column, Access::read);
    for (Offset row = 0; row < rows; ++row) dense.ownValues[row * rows + c] = values.data()[row];
  }
  const auto alone =
      std::make_shared<Neighbours>(Partition::of(ranks, rows), std::vector<Offset>());
  inverse_.emplace(device, host, dense, alone).local.setValues(dense, nullptr, false);
  inverted_ = setUp;
  return true;
}

void CoarseSolve::load(Device& device) {
  withSolutionVector(solver_, [&] { bridge_.prepare(device); });
}

}  // namespace pipegpu
