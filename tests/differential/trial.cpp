#include "differential/trial.hpp"

#include <petsc/private/pcimpl.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <optional>

#include "differential/drawn_system.hpp"
#include "support/algebra.hpp"
#include "support/environment.hpp"
#include "support/tolerances.hpp"

namespace pipegpu::differential {
namespace {

using namespace test;

constexpr int iterationLimit = 400;

Numbers gathered(Vec vector) {
  PetscInt size = 0, begin = 0;
  check(VecGetSize(vector, &size));
  check(VecGetOwnershipRange(vector, &begin, nullptr));
  Numbers all(size);
  const std::vector<PetscScalar> own = localValues(vector);
  std::copy(own.begin(), own.end(), all.begin() + begin);
  MPI_Allreduce(MPI_IN_PLACE, all.data(), static_cast<int>(size), MPI_DOUBLE, MPI_SUM,
                commOf(vector));
  return all;
}

class Trial {
 public:
  Trial(const Case& drawn, Side side, MPI_Comm comm)
      : case_(drawn),
        random_(drawn[Field::values]),
        system_(drawn, random_),
        options_(optionsOf(drawn, side)) {
    std::optional<Replacing> replacing;
    if (side == Side::ours && drawn[Field::replaced] != 0) replacing.emplace();
    makeOperators(side, comm);
    x_ = makeVector(matrix_);
    check(KSPCreate(comm, ksp_.address()));
    check(KSPSetOperators(ksp_, shell_ ? shell_ : matrix_, matrix_));
    check(KSPSetTolerances(ksp_, case_.rtol(), 0, PETSC_DEFAULT, iterationLimit));
    check(KSPSetInitialGuessNonzero(ksp_, drawn[Field::guess] != 0 ? PETSC_TRUE : PETSC_FALSE));
    check(KSPSetFromOptions(ksp_));
  }

  Solve solve() {
    Numbers guess(system_.size());  // always drawn, to keep the two sides' numbers in step
    for (double& entry : guess) entry = system_.solutionScale * random_.between(-1, 1);
    if (choice(Field::guess) == "random" || !lastWasSolved_) {
      fill(x_, [&](PetscInt i) { return guess[i]; });
    }
    Solve solve;
    const std::string error = errorMessageOf([&] {
      if (case_.solver() == Krylov::fgmres) sharePcFailure();
      check(KSPSolve(ksp_, vectorOf(system_.b), x_));
      check(KSPGetConvergedReason(ksp_, &solve.reason));
      check(KSPGetIterationNumber(ksp_, &solve.iterations));
    });
    if (error.empty() && solve.reason > 0) {
      solve.judge(testedNorm(system_.residual(gathered(x_))) /
                  (case_.rtol() * testedNorm(system_.b)));
    }
    lastWasSolved_ = solve.result == Result::solved;
    return solve;
  }

  void change(Change kind) {
    const int row = random_.below(system_.size());
    const double amount = random_.between(0.5, 2);
    if (kind == Change::rightHandSide) return system_.drawRightHandSide(random_);
    if (kind == Change::scale || system_.isSingular()) return scale(2);
    if (kind == Change::rawEntry) return addThroughPointer(row, amount * system_.entryScale);
    for (int i = 0; i < system_.size(); ++i) {
      if (kind == Change::shift || i == row) add(i, i, amount * system_.entryScale);
    }
    if (const int last = system_.size() - 1; kind == Change::newNonzero) {
      add(0, last, -0.01 * amount * system_.entryScale);
      add(last, 0, -0.01 * amount * system_.entryScale);
    }
    assemble(matrix_);
  }

 private:
  std::string choice(Field field) const { return nameOf(field, case_[field]); }

  // The ranks own random shares of the rows. Only the factorisations mind an empty one.
  void makeOperators(Side side, MPI_Comm comm) {
    const int blocks = system_.size() / case_.blockSize();
    std::vector<int> bounds = {0, blocks};
    for (int rank = 1; rank < case_.ranks(); ++rank) {
      const int uneven = random_.below(blocks + 1);
      bounds.push_back(
          case_.pc() <= Pc::sor || case_.pc() == Pc::amg ? uneven : rank * blocks / case_.ranks());
    }
    std::sort(bounds.begin(), bounds.end());
    const int rank = rankOf(comm), blockSize = case_.blockSize();
    begin_ = bounds[rank] * blockSize;
    end_ = bounds[rank + 1] * blockSize;
    const auto formula = [&](PetscInt i) {
      std::vector<Entry> entries;
      for (const auto& [column, value] : system_.rows[i]) entries.push_back({column, value});
      return entries;
    };
    matrix_ = makeMatrix(system_.size(), formula, {comm, end_ - begin_, blockSize});

    const Storage storage = case_.storage();
    if (storage == Storage::sbaij) check(MatSetOption(matrix_, MAT_SYMMETRIC, PETSC_TRUE));
    if (storage == Storage::baij || storage == Storage::sbaij ||
        (storage == Storage::aijpipegpu && side == Side::ours)) {
      matrix_ = converted(matrix_, choice(Field::storage).c_str());
    }
    check(MatSetOption(matrix_, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
    if (storage == Storage::shell) {
      shell_ = case_.family() == Family::inexact ? makeShell(matrix_, multiplyByDifferences)
                                                 : makeShell(matrix_);
    }
    if (case_.family() == Family::nullSpace) {
      OwnedNullSpace constants;
      check(MatNullSpaceCreate(comm, PETSC_TRUE, 0, nullptr, constants.address()));
      check(MatSetNullSpace(shell_ ? shell_ : matrix_, constants));
    }
  }

  // PETSc 3.18's fgmres hangs if the preconditioner has failed on some ranks only.
  void sharePcFailure() const {
    PC pc = nullptr;
    check(KSPSetUp(ksp_));
    check(KSPSetUpOnBlocks(ksp_));
    check(KSPGetPC(ksp_, &pc));
    int hasFailed = pc->failedreason != PC_NOERROR;
    MPI_Allreduce(MPI_IN_PLACE, &hasFailed, 1, MPI_INT, MPI_MAX, commOf(pc));
    if (hasFailed) check(PCSetFailedReason(pc, PC_SUBPC_ERROR));
  }

  OwnedVec vectorOf(const Numbers& numbers) const {
    return makeVector(matrix_, [&](PetscInt i) { return numbers[i]; });
  }

  double testedNorm(const Numbers& residual) const {
    Numbers image = residual;
    if (case_.norm() != Norm::unpreconditioned) {
      PC pc = nullptr;
      check(KSPGetPC(ksp_, &pc));
      const OwnedVec z = makeVector(matrix_);
      check(PCApply(pc, vectorOf(residual), z));
      image = gathered(z);
    }
    if (case_.family() == Family::nullSpace) {
      const double mean = std::accumulate(image.begin(), image.end(), 0.0) / system_.size();
      for (double& entry : image) entry -= mean;
    }
    const Numbers& other = case_.testsNaturalNorm() ? residual : image;
    long double sum = 0;
    for (int i = 0; i < system_.size(); ++i) sum += static_cast<long double>(image[i]) * other[i];
    return static_cast<double>(std::sqrt(std::abs(sum)));
  }

  bool owns(int row) const { return begin_ <= row && row < end_; }

  void scale(double factor) {
    check(MatScale(matrix_, factor));
    for (auto& row : system_.rows) {
      for (auto& entry : row) entry.second *= factor;
    }
  }

  PetscReal addToModel(int row, int column, double amount) {
    double& entry = system_.rows[row][column];
    return static_cast<PetscReal>(entry = static_cast<PetscReal>(entry + amount));
  }

  void add(int row, int column, double amount) {
    const PetscReal value = addToModel(row, column, amount);
    const int blockSize = case_.blockSize();
    const bool isStored =
        case_.storage() != Storage::sbaij || column / blockSize >= row / blockSize;
    if (owns(row) && isStored) check(MatSetValue(matrix_, row, column, value, INSERT_VALUES));
  }

  // Changes a diagonal entry, and tells PETSc nothing.
  void addThroughPointer(int row, double amount) {
    const PetscReal value = addToModel(row, row, amount);
    if (!owns(row)) return;
    Mat block = nullptr;
    check(MatGetDiagonalBlock(matrix_, &block));
    *addressOfEntry(block, row - begin_, row - begin_) = value;
  }

  const Case case_;
  Random random_;
  DrawnSystem system_;
  const ScopedOptions options_;
  int begin_ = 0, end_ = 0;
  OwnedMat matrix_, shell_;
  OwnedVec x_;
  OwnedKsp ksp_;
  bool lastWasSolved_ = false;
};

}  // namespace

std::string optionsOf(const Case& drawn, Side side) {
  const auto choice = [&](Field field) { return nameOf(field, drawn[field]); };
  const std::string solver = choice(Field::solver);
  const bool isNamed = side == Side::ours && drawn[Field::replaced] == 0;
  std::string options = "-ksp_type " + (isNamed ? "pipe" + solver + "-gpu" : solver) +
                        " -pc_type " + choice(Field::pc) + " -ksp_norm_type " +
                        choice(Field::norm) + " -ksp_gmres_restart " + choice(Field::restart);
  const std::string blockPc = choice(Field::blockPc), blocks = choice(Field::localBlocks);
  options += " -ksp_pipegpu_mirror " + choice(Field::mirror) + " -sub_pc_type " +
             (blockPc == "ilu1" ? "ilu -sub_pc_factor_levels 1" : blockPc);
  // ICC's own shift can loop for ever on a matrix that is singular, or nearly, but not indefinite.
  const bool isIndefinite =
      drawn.family() == Family::indefinite || drawn.family() == Family::saddlePoint;
  if (blockPc == "icc" && !isIndefinite) options += " -sub_pc_factor_shift_type nonzero";
  if (blocks != "1")
    options += " -mat_partitioning_type current -pc_bjacobi_local_blocks " + blocks +
               " -pc_asm_local_blocks " + blocks;
  if (drawn[Field::paper] != 0) options += " -ksp_pipegpu_variant paper";
  if (drawn[Field::refines] != 0) options += refineAlways;
  if (!drawn.isSized()) return options + " -pc_gamg_coarse_eq_limit 10 -pc_pipeamg_coarse_rows 6";

  const std::string smoother = choice(Field::smoother);
  const std::string cycle = choice(Field::cycle);
  options += (cycle.size() == 1 ? " -pc_mg_cycle_type " : " -pc_mg_type ") + cycle +
             " -mg_levels_pc_type " +
             (smoother == "richardson" || smoother == "gmres" ? "sor -mg_levels_ksp_type " : "") +
             smoother + " -pc_fieldsplit_type " + choice(Field::split);
  if (choice(Field::split) == "schur")
    options += " -fieldsplit_0_ksp_type preonly -fieldsplit_1_ksp_max_it 3";
  if (drawn.pc() == Pc::mg) options += " -pc_mg_levels 3 -pc_mg_galerkin pmat -pc_use_amat 0";
  if (drawn.pc() == Pc::icc) options += " -pc_factor_shift_type nonzero";
  if (drawn.needsSymmetry()) options += " -pc_asm_type basic";
  // A direct solve needs a regular matrix.
  if (drawn.family() == Family::floating) options += " -mg_coarse_pc_type jacobi";
  return options;
}

std::vector<Solve> runTrial(const Case& drawn, Side side, MPI_Comm comm) {
  Trial trial(drawn, side, comm);
  std::vector<Solve> solves = {trial.solve()};
  for (const Field field : {Field::firstChange, Field::secondChange}) {
    if (drawn[field] == 0) break;
    trial.change(static_cast<Change>(drawn[field]));
    solves.push_back(trial.solve());
  }
  return solves;
}

}  // namespace pipegpu::differential
