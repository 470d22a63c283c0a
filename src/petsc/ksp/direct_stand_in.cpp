#include "petsc/ksp/direct_stand_in.hpp"

#include <cmath>
#include <limits>

#include "petsc/ksp/switches.hpp"
#include "petsc/mat/survey.hpp"
#include "petsc/patches/deferral.hpp"
#include "petsc/pc/leaves.hpp"
#include "petsc/pc/near_null_space.hpp"
#include "petsc/placement.hpp"
#include "petsc/vectors.hpp"

namespace pipegpu {
namespace {

constexpr double epsilon = std::numeric_limits<Real>::epsilon();
constexpr int mostRefinements = 5;

// Solves for corrections with pipeamg-gpu, until b - Ax is as small as rounding leaves it.
class DirectStandIn final : public StandIn {
 public:
  Mat takeOver(PC pc) override {
    if (wait_ > 0) return --wait_, nullptr;
    const double used = std::exchange(applications_, 0);
    iterations_ = 0;
    if ((whyDirect = whyLeftAlone(pc))) return nullptr;
    survey_ = surveyOf(pc->pmat);
    const bool isNew = pc->flag != SAME_NONZERO_PATTERN;
    allowance_ = iterationsInPlaceOfFactors(survey_, isPackage(pc),
                                            isNew ? Change::pattern : Change::values, !solver_);
    if (survey_.character != Character::elliptic) return lose(describe(survey_.character)), nullptr;
    if (std::max(used, 1.0) * iterationsOfSolve_ > allowance_)
      return whyDirect = "factors cost little, for the solves that they serve", nullptr;
    if (!fitsInMemory([&] { copy(pc); })) return lose("there is no memory for a copy"), nullptr;
    return matrix_;
  }

  bool apply(Vec in, Vec out) override {
    const LeafScope* scope = LeafScope::current();
    if (!scope || !scope->isOutermost())
      return lose("it was applied outside an outermost solve"), false;
    if (iterations_ + iterationsOfSolve_ > allowance_)
      return whyDirect = "one matrix has served many solves", false;
    const double before = iterations_;
    bool isSolved = false;
    if (!fitsInMemory([&] { isSolved = refine(in, out); }) || !isSolved)
      return lose(PCPIPEAMGGPU " was tried, and did not reach the answer within its budget"), false;
    if (iterations_ > before) iterationsOfSolve_ = iterations_ - before;
    return true;
  }

  void noteApplication() override { ++applications_; }

  void release() override {
    solver_ = {}, matrix_ = {};
    diagonal_ = {}, residual_ = {}, correction_ = {};
  }

  bool isSymmetric() const { return survey_.isSymmetric; }
  const char* whyDirect = nullptr;  // if that was its own choice

 private:
  static bool isPackage(PC pc) {
    MatSolverType package = nullptr;
    check(PCFactorGetMatSolverType(pc, &package));
    return package ? std::strcmp(package, MATSOLVERPETSC) != 0 : commSize(commOf(pc)) > 1;
  }

  static const char* whyLeftAlone(PC pc) {
    Mat matrix = pc->pmat;
    if (static_cast<double>(matrix->rmap->N) < tuning.fewestRowsToIterate)
      return "the system is small";
    PetscBool isInPlace = PETSC_FALSE;
    check(PCFactorGetUseInPlace(pc, &isInPlace));
    if (isInPlace) return "it factorises in place";
    if (matrix->nullsp || pc->mat->nullsp) return "the matrix is singular";
    const bool lacksEntries = onAllRanks(commOf(pc), [&] {
      return !hasUsableEntries(matrix) || matrix->rmap->n != matrix->cmap->n;
    });
    return lacksEntries ? "its matrix is not AIJ, BAIJ or SBAIJ" : nullptr;
  }

  void lose(const char* why) {
    whyDirect = why;
    wait_ = lastWait_ = std::max<long long>(tuning.solvesAfterLoss, 4 * lastWait_);
  }

  // Factors would outlast any later change of the matrix, and so must this.
  void copy(PC pc) {
    check(MatDuplicate(pc->pmat, MAT_COPY_VALUES, matrix_.out()));
    check(MatSetNearNullSpace(matrix_, nearNullSpaceOf(pc, pc->pmat)));
    check(MatCreateVecs(matrix_, correction_.out(), residual_.out()));
    check(VecDuplicate(residual_, diagonal_.out()));
    check(MatGetDiagonal(matrix_, diagonal_));
    if (!solver_) {
      const char* prefix = asObject(pc)->prefix;
      check(KSPCreate(commOf(pc), solver_.out()));
      check(
          KSPSetOptionsPrefix(solver_, (std::string(prefix ? prefix : "") + "iterated_").c_str()));
    }
    PC multigrid = nullptr;
    check(KSPSetType(solver_, survey_.isSymmetric ? KSPPIPECGGPU : KSPPIPEBCGSGPU));
    check(KSPPipeGPUSetCheckMatrix(solver_, PETSC_FALSE));
    check(KSPGetPC(solver_, &multigrid));
    check(PCSetType(multigrid, PCPIPEAMGGPU));
    check(KSPSetOperators(solver_, matrix_, matrix_));
  }

  // The backward error over that of a factorisation. It is taken twice, for the rows scaled by the
  // diagonal D and for both sides scaled by its root, so that the units of neither matter.
  double excess(Vec b, Vec x) const {
    enum { residualOfRows, solution, rhs, residualOfBoth, scaledSolution, count };
    double most[count] = {};
    {
      const VecArray r(residual_, Access::read), given(b, Access::read), found(x, Access::read),
          diagonal(diagonal_, Access::read);
      for (std::size_t row = 0, rows = localSize(x); row < rows; ++row) {
        const double size = std::abs(diagonal.data()[row]), root = std::sqrt(size);
        const double values[count] = {r.data()[row] / size, found.data()[row],
                                      given.data()[row] / size, r.data()[row] / root,
                                      found.data()[row] * root};
        for (int k = 0; k < count; ++k)
          most[k] = std::isnan(values[k]) ? INFINITY : std::max(most[k], std::abs(values[k]));
      }
    }
    checkMpi(MPI_Allreduce(MPI_IN_PLACE, most, count, MPI_DOUBLE, MPI_MAX, commOf(x)));
    if (most[residualOfRows] == 0) return 0;
    const double rounding = 2 * std::sqrt(survey_.rowLength) * epsilon;
    // The last keeps the huge x of a singular matrix from passing.
    return std::max({most[residualOfRows] / (rounding * most[solution]),
                     most[residualOfBoth] / (rounding * most[scaledSolution]),
                     most[residualOfRows] / (std::cbrt(epsilon) * most[rhs])});
  }

  bool refine(Vec b, Vec x) {
    const TrapsOff noTraps;
    const double limit = std::max(allowance_, iterations_ + 3 * iterationsOfSolve_);
    double tolerance = std::pow(epsilon, 0.6);
    for (int pass = 0; pass < mostRefinements; ++pass) {
      const auto most = static_cast<PetscInt>(std::min(limit - iterations_, 1e6));
      check(KSPSetTolerances(solver_, static_cast<PetscReal>(tolerance), 0, 1e4,
                             std::max<PetscInt>(most, 1)));
      check(pass == 0 ? KSPSolve(solver_, b, x) : KSPSolve(solver_, residual_, correction_));
      iterations_ += static_cast<double>(solver_->its) * (survey_.isSymmetric ? 1 : 2);
      if (solver_->reason < 0) return false;
      if (pass > 0) check(VecAXPY(x, 1, correction_));
      check(MatMult(matrix_, x, residual_));
      check(VecAYPX(residual_, -1, b));
      const double left = excess(b, x);
      if (!(left > 1)) return left <= 1;
      tolerance = std::clamp(0.2 / left, std::pow(epsilon, 0.6), 0.1);
    }
    return false;
  }

  Survey survey_;
  OwnedMat matrix_;
  OwnedKsp solver_;
  OwnedVec diagonal_, residual_, correction_;
  // With these values
  double allowance_ = 0, iterations_ = 0, applications_ = 0;
  double iterationsOfSolve_ = -tuning.ownPace * std::log10(epsilon);
  long long wait_ = 0, lastWait_ = 0;  // in set-ups
};

}  // namespace

void arrangeDirectStandIn(KSP ksp) {
  PC pc = ksp->pc;
  if (!pc || !isFactorisation(pc)) return;
  const bool isOn = replacedIn(ksp) == Replaced::factorisations;
  if (!isOn && !findAttachment<Deferral>(asObject(pc))) return;
  std::unique_ptr<StandIn>& standIn = Deferral::of(pc).standIn;
  if (isOn != (standIn != nullptr)) standIn = isOn ? std::make_unique<DirectStandIn>() : nullptr;
}

void addStandInTo(Account& account, PC pc) {
  const Deferral* deferral = isFactorisation(pc) ? findAttachment<Deferral>(asObject(pc)) : nullptr;
  if (!deferral || !deferral->standIn) return;
  const auto& standIn = static_cast<const DirectStandIn&>(*deferral->standIn);
  account.mayChoose = true;
  account.hasSubstituted = Deferral::isDue(pc);
  account.whyKept = account.hasSubstituted ? ""
                    : standIn.whyDirect    ? standIn.whyDirect
                                           : "the program has asked for the factors";
  account.standInSolver = standIn.isSymmetric() ? KSPCG : KSPBCGS;
  if (account.hasSubstituted) account.stayed.clear();
}

}  // namespace pipegpu
