#include "differential/sized_duel.hpp"

#include <algorithm>
#include <cmath>

#include "differential/paths.hpp"
#include "differential/sized_system.hpp"
#include "support/environment.hpp"
#include "support/tolerances.hpp"

namespace pipegpu::differential {
namespace {

using namespace test;

constexpr int sizedIterationLimit = 300;

// One side's matrix and solver
class Contestant {
 public:
  Contestant(const Case& drawn, Side side, Mat plain, const Lattice& lattice)
      : case_(drawn), side_(side), options_(optionsOf(drawn, side)) {
    const ScopedOptions scope(options_);
    std::optional<Replacing> replacing;
    if (side == Side::ours && drawn[Field::replaced] != 0) replacing.emplace(replacement());
    check(KSPCreate(commOf(plain), ksp_.address()));
    takeMatrix(plain, true);
    check(KSPSetTolerances(ksp_, drawn.rtol(), 0, PETSC_DEFAULT, sizedIterationLimit));
    check(KSPSetFromOptions(ksp_));
    if (drawn.pc() == Pc::mg) lattice.giveLevels(pc());
  }

  // Unless it is to be `fresh`, the matrix is changed in place.
  void takeMatrix(Mat plain, bool fresh) {
    const Storage storage = case_.storage();
    const bool isConverted = storage == Storage::baij || storage == Storage::sbaij ||
                             (storage == Storage::aijpipegpu && side_ == Side::ours);
    if (case_.needsSymmetry()) check(MatSetOption(plain, MAT_SYMMETRIC, PETSC_TRUE));
    OwnedMat given = converted(
        plain, isConverted ? nameOf(Field::storage, case_[Field::storage]).c_str() : MATSAME);
    if (!fresh) {
      check(MatCopy(given, matrix_, SAME_NONZERO_PATTERN));
      return assemble(matrix_);
    }
    matrix_ = std::move(given);
    shell_ = storage == Storage::shell ? makeShell(matrix_) : OwnedMat();
    if (case_.pc() == Pc::vpbjacobi) giveVariableBlocks();
    if (case_.family() == Family::floating) {
      OwnedNullSpace constants;
      check(MatNullSpaceCreate(commOf(plain), PETSC_TRUE, 0, nullptr, constants.address()));
      check(MatSetNullSpace(shell_ ? shell_ : matrix_, constants));
    }
    check(KSPSetOperators(ksp_, shell_ ? shell_ : matrix_, matrix_));
  }

  // x holds the guess, if the case has one.
  Solve solve(Vec b, Vec x) const {
    const ScopedOptions scope(options_);
    std::optional<Replacing> replacing;  // for inner solvers
    if (side_ == Side::ours && case_[Field::replaced] != 0) replacing.emplace(replacement());
    Solve solve;
    check(KSPSetInitialGuessNonzero(ksp_, case_[Field::guess] != 0 ? PETSC_TRUE : PETSC_FALSE));
    if (case_[Field::radius] != 0) check(KSPCGSetRadius(ksp_, static_cast<PetscReal>(3 * norm(b))));
    errorMessageOf([&] {
      check(KSPSolve(ksp_, copyOf(b), x));
      check(KSPGetConvergedReason(ksp_, &solve.reason));
      check(KSPGetIterationNumber(ksp_, &solve.iterations));
    });
    return solve;
  }

  // Of GMRES's Gram-Schmidt
  void setRefinement(bool refines) const {
#if PETSC_VERSION_GE(3, 26, 0)
    check(KSPOrthogonalizationSetCGSRefinementType(
        ksp_, refines ? KSP_ORTHOGONALIZATION_CGS_REFINE_ALWAYS
                      : KSP_ORTHOGONALIZATION_CGS_REFINE_NEVER));
#else
    check(KSPGMRESSetCGSRefinementType(
        ksp_, refines ? KSP_GMRES_CGS_REFINE_ALWAYS : KSP_GMRES_CGS_REFINE_NEVER));
#endif
  }

  KSP ksp() const { return ksp_; }
  PC pc() const {
    PC result = nullptr;
    check(KSPGetPC(ksp_, &result));
    return result;
  }

 private:
  PipeGPUReplacement replacement() const {
    return static_cast<PipeGPUReplacement>(case_[Field::replaced]);
  }

  void giveVariableBlocks() const {
    PetscInt rows = 0;
    check(MatGetLocalSize(matrix_, &rows, nullptr));
    std::vector<PetscInt> sizes;
    for (; rows > 0; rows -= sizes.back())
      sizes.push_back(std::min<PetscInt>(rows, 1 + static_cast<PetscInt>(sizes.size()) % 4));
    check(MatSetVariableBlockSizes(matrix_, static_cast<PetscInt>(sizes.size()), sizes.data()));
  }

  const Case case_;
  const Side side_;
  const std::string options_;
  OwnedMat matrix_, shell_;
  OwnedKsp ksp_;
};

class SizedDuel {
 public:
  SizedDuel(const Case& drawn, MPI_Comm comm)
      : case_(drawn),
        random_(drawn[Field::values]),
        system_(drawn, random_, comm),
        plain_(system_.matrix()),
        b_(system_.rightHandSide(plain_, random_)),
        guess_(makeVector(plain_)),
        stock_(drawn, Side::stock, plain_, system_.lattice()),
        ours_(drawn, Side::ours, plain_, system_.lattice()) {
    if (nameOf(Field::guess, drawn[Field::guess]) == "random")
      fill(guess_, [](PetscInt i) { return std::cos(1.3 * static_cast<double>(i)); });
  }

  void solve() {
    const OwnedVec stocks = copyOf(guess_), own = copyOf(guess_);
    Solve& stock = duel.stock.emplace_back(stock_.solve(b_, stocks));
    const PathProbe probe;
    Solve& ours = duel.ours.emplace_back(ours_.solve(b_, own));
    if (ours.reason != KSP_CONVERGED_ITERATING) duel.paths |= probe.pathsOf(case_, ours_.ksp());
    if (case_.isTruncated() && stock.reason > KSP_CONVERGED_ITS)
      return compareSteps(stock, stocks, ours, own);
    judge(stock, b_, stocks);
    judge(ours, b_, own);
    if (stock.result == Result::solved) compareBeyondRounding(stock, ours);
    if (nameOf(Field::guess, case_[Field::guess]) == "last" && stock.result == Result::solved) {
      check(VecCopy(stocks, guess_));
      check(VecScale(guess_, 0.99));
    }
  }

  void change(Change kind) {
    if (!system_.change(kind, random_)) return void(b_ = system_.rightHandSide(plain_, random_));
    plain_ = system_.matrix();
    for (Contestant* side : {&stock_, &ours_}) side->takeMatrix(plain_, kind == Change::newNonzero);
  }

  Duel duel;

 private:
  // With stock's preconditioner, for both sides
  double testedNorm(Vec residual) const {
    if (case_.norm() == Norm::unpreconditioned) return norm(residual);
    const OwnedVec image = copyOf(residual);
    check(PCApply(stock_.pc(), residual, image));
    PetscScalar value = 0;
    PetscInt rows = 0;
    check(VecGetSize(image, &rows));
    check(VecSum(image, &value));
    if (case_.family() == Family::floating)
      check(VecShift(image, -value / static_cast<PetscReal>(rows)));
    check(VecDot(image, case_.testsNaturalNorm() ? residual : Vec{image}, &value));
    return std::sqrt(std::abs(value));
  }

  void judge(Solve& solve, Vec b, Vec x) const {
    if (solve.reason <= 0) return;
    const OwnedVec residual = product(plain_, x);
    check(VecAYPX(residual, -1, b));
    solve.judge(testedNorm(residual) / (case_.rtol() * testedNorm(b)));
  }

  // At the edge of a trust region the residual is large, so stock's step is the answer.
  static void compareSteps(Solve& stock, Vec stocks, Solve& ours, Vec own) {
    stock.judge(0);
    if (ours.reason == stock.reason) ours.judge(relativeDistance(own, stocks) / solutionTolerance);
    ours.departs = std::abs(ours.iterations - stock.iterations) > 1;
  }

  // Rounding alone can move stock's own count, or keep it from the tolerance. So before a solve
  // counts as lost, stock solves it again in ways that differ only by rounding.
  void compareBeyondRounding(Solve& stock, Solve& ours) {
    const auto differ = [&](const Solve& other, double share) {
      return std::abs(other.iterations - stock.iterations) > share * stock.iterations;
    };
    const bool fails = ours.result > Result::nearlySolved;
    ours.departs = !fails && case_.promisesStocksIterations() && differ(ours, 0.02) &&
                   std::abs(ours.iterations - stock.iterations) > 1;
    for (int attempt = 1; attempt <= 12 && (fails || ours.departs); ++attempt) {
      const OwnedVec x = copyOf(guess_), b = copyOf(b_);
      for (Vec vector : {Vec{x}, Vec{b}}) check(VecScale(vector, 1 + 0.07 * attempt));
      stock_.setRefinement((case_[Field::refines] + attempt) % 2 != 0);
      Solve again = stock_.solve(b, x);
      stock_.setRefinement(case_[Field::refines] != 0);
      judge(again, b, x);
      if (again.result == Result::solved && (fails || !differ(again, 0.01))) continue;
      ++duel.decidedByRounding;
      ours.departs = false;
      if (fails) stock.result = Result::nearlySolved;
      return;
    }
  }

  const Case case_;
  Random random_;
  SizedSystem system_;
  OwnedMat plain_;
  OwnedVec b_, guess_;
  Contestant stock_, ours_;
};

}  // namespace

Duel runSizedDuel(const Case& drawn, MPI_Comm comm) {
  SizedDuel sized(drawn, comm);
  for (int solve = 0; solve < drawn.firstSolves(); ++solve) sized.solve();
  for (const Field field : {Field::firstChange, Field::secondChange}) {
    if (drawn[field] == 0) break;
    sized.change(static_cast<Change>(drawn[field]));
    sized.solve();
  }
  return sized.duel;
}

}  // namespace pipegpu::differential
