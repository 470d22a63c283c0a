#include "petsc/ksp/substitute.hpp"

#include <petsc/private/pcmgimpl.h>

#include <cmath>

#include "device/imports.hpp"
#include "petsc/ksp/switches.hpp"
#include "petsc/mat/matrix_copy.hpp"
#include "petsc/mat/survey.hpp"
#include "petsc/patches/deferral.hpp"
#include "petsc/pc/amg_type.hpp"
#include "petsc/placement.hpp"

namespace pipegpu {
namespace {

// hypre's other methods know more than the matrix, or are for other problems.
bool isBoomerAmg(PC pc) {
  PetscErrorCode (*getType)(PC, const char**) = nullptr;
  const char* type = nullptr;
  check(PetscObjectQueryFunction(asObject(pc), "PCHYPREGetType_C", &getType));
  if (getType) check(getType(pc, &type));
  return getType && (!type || std::strcmp(type, "boomeramg") == 0);
}

bool isOneLevel(PC pc) { return hasAnyType(pc, {PCSOR, PCILU, PCICC}); }

// Whether its smoother needs no estimates. That reads its options only in the set-up.
bool isLean(PC multigrid) {
  const PC_MG& mg = *static_cast<PC_MG*>(multigrid->data);
  KSP smoother = mg.levels && mg.nlevels > 0 ? mg.levels[mg.nlevels - 1]->smoothd : nullptr;
  if (!smoother) return false;
  char type[32] = "";
  check(PetscOptionsGetString(asObject(smoother)->options, asObject(smoother)->prefix, "-ksp_type",
                              type, sizeof type, nullptr));
  return type[0] ? std::strcmp(type, KSPRICHARDSON) == 0 : hasType(smoother, KSPRICHARDSON);
}

// A PC without a type will get one of PETSc's defaults.
std::optional<Rival> rivalOf(PC pc) {
  if (hasAnyType(pc, {PCNONE, PCJACOBI, PCPBJACOBI, PCVPBJACOBI})) return Rival::diagonal;
  if (!asObject(pc)->type_name || isOneLevel(pc) || hasBlocks(pc)) return Rival::factors;
  if (hasType(pc, PCMG)) return isLean(pc) ? Rival::leanGeometric : Rival::geometric;
  if (hasAnyType(pc, {PCGAMG, PCML}) || isBoomerAmg(pc)) return Rival::algebraic;
  return std::nullopt;
}

// PETSc's getters read a multigrid's levels without a word to the PC, so one that the program may
// look into is set up as usual. A script is taken to do so if it asks for the set-up itself.
bool mayLookIntoLevels(KSP ksp) {
  static const Importer reader = findImporter(
      KSPNormTypes[0],
      {"PCMGGet", "pcmgget", "PCGetInterpolations", "PCGetCoarseOperators", "PCHYPREGetCF"});
  // Only the set-up gives an algebraic one any levels, which the setters need too.
  static const Importer writer = findImporter(KSPNormTypes[0], {"PCMGSet", "pcmgset"});
  const Importer found = hasType(ksp->pc, PCMG) ? reader : std::max(reader, writer);
  return found == Importer::program || (found == Importer::binding && !ksp->vec_rhs);
}

// Estimates of the spectrum otherwise only rate the preconditioner, as the iterations do. PETSc's
// own solvers, which build on them, are indented below their owners.
bool needsOwnSpectrum(KSP ksp) {
  return ksp->calc_sings && (rivalOf(ksp->pc) == Rival::diagonal || asObject(ksp)->tablevel > 0 ||
                             ksp->viewEV || ksp->viewSV);
}

}  // namespace

const char* Substitute::whyLeftAlone() const {
  PC pc = ksp_->pc;
  if (!rivalOf(pc)) return "it is of a type that is left alone";
  if (ksp_->converged != KSPConvergedDefault) return "the solver has a test of the program's";
  if (ksp_->normtype == KSP_NORM_NONE || ksp_->max_it <= tuning.mostStepsOnLeaves ||
      (ksp_->rtol == 0 && ksp_->abstol < PETSC_MACHINE_EPSILON * PETSC_MACHINE_EPSILON))
    return "the solver takes a fixed number of steps";
  if (needsOwnSpectrum(ksp_) || method_.dependsOnPc() || ksp_->pc_side == PC_SYMMETRIC ||
      scalesSystem(ksp_) || hasDiagonalScale(pc) || ksp_->guess_knoll ||
      method_.settings.mirroring == Mirroring::never)
    return "the solver's settings depend on it";
  return nullptr;
}

void Substitute::arrangeSetUp() {
  PC pc = ksp_->pc;
  const bool isOn = replacedIn(ksp_) >= Replaced::preconditioners;
  if (!pc || !pc->pmat || (!isOn && !isOn_)) return;
  const bool mayBeReplaced =
      isOn && !whyLeftAlone() && record_.wait == 0 &&
      static_cast<double>(pc->pmat->rmap->N) >= tuning.fewestRowsToSubstitute;
  Deferral::of(pc).putsOff =
      mayBeReplaced && (*rivalOf(pc) < Rival::leanGeometric || !mayLookIntoLevels(ksp_));
}

Contest Substitute::watch() {
  PC pc = ksp_->pc;
  Mat matrix = pc->pmat;
  struct Findings {
    Change change = Change::nothing;
    Any lacksEntries, hasOtherBlocks, rivalIsDue, hasFailed;
  };
  const Findings found = onAllRanks(commOf(ksp_), [&] {
    Findings own = {Change::nothing,
                    !hasUsableEntries(matrix) || matrix->rmap->n != matrix->cmap->n, false,
                    Deferral::isDue(pc), ksp_->reason == KSP_DIVERGED_PC_FAILED};
    // Only costs rest on these states.
    if (matrix_ != asObject(matrix)->id || state_ != asObject(matrix)->state) {
      const bool isAlike = matrix_ != 0 && nonzeroState_ == matrix->nonzerostate;
      own.change = !isAlike                  ? Change::pattern
                   : pc->reusepreconditioner ? own.change
                                             : Change::values;
    }
    for (KSP block : BlockSolvers(pc)) {
      if (!isPreonly(block) || !isOneLevel(block->pc)) own.hasOtherBlocks = true;
      if (Deferral::isDue(block->pc)) own.rivalIsDue = true;
    }
    return own;
  });
  matrix_ = asObject(matrix)->id, state_ = asObject(matrix)->state;
  nonzeroState_ = matrix->nonzerostate;
  if (found.lacksEntries) whyLeftAlone_ = "its matrix is not AIJ, BAIJ or SBAIJ";
  if (found.hasOtherBlocks) whyLeftAlone_ = "its blocks have solvers that are left alone";
  if (found.hasFailed) whyLeftAlone_ = "its set-up has failed";
  if (ksp_->transpose_solve) whyLeftAlone_ = "the solve is transposed";
  if (!found.lacksEntries && (found.change == Change::pattern || rowLength_ == 0))
    rowLength_ = meanRowLength(matrix);

  Contest contest;
  contest.rival = *rivalOf(pc);
  contest.rows = static_cast<double>(matrix->rmap->N);
  contest.rowLength = rowLength_;
  contest.digits = std::clamp(-std::log10(std::max<double>(ksp_->rtol, 1e-12)), 1.0, 12.0);
  contest.change = found.change;
  contest.rivalIsSetUp = !found.rivalIsDue;
  return contest;
}

void Substitute::solve(const std::function<bool(Trial&)>& attempt,
                       const std::function<void()>& usually) {
  arrangeSetUp();
  isOn_ = replacedIn(ksp_) >= Replaced::preconditioners;
  whyLeftAlone_ = isOn_ ? whyLeftAlone() : "";
  Contest contest;
  if (!whyLeftAlone_) {
    callUsersCode([&] { check(PCSetUp(ksp_->pc)); });  // for a matrix that was changed in place
    contest = watch();
  }
  if (whyLeftAlone_) return goBack(ksp_->res_hist_len), usually();

  choice_ = choosePreconditioner(contest, record_);
  if (choice_.kind == PcChoice::Kind::needsSurvey) {
    const bool needsExtent = contest.rival < Rival::leanGeometric && record_.rivalPace == 0;
    contest.survey = (needsExtent ? surveyOf : sampleValues)(ksp_->pc->pmat);
    choice_ = choosePreconditioner(contest, record_);
  }
  const auto historyLength = static_cast<PetscInt>(ksp_->res_hist_len);
  if (choice_.kind == PcChoice::Kind::substitute) {
    if (succeeds(attempt))
      return record_.noteOwnSolve(contest, choice_, static_cast<int>(ksp_->its));
    choice_.kind = PcChoice::Kind::hasLost;
    check(ksp_->guess_zero ? VecSet(ksp_->vec_sol, 0) : VecCopy(guess_, ksp_->vec_sol));
    ksp_->reason = KSP_CONVERGED_ITERATING;
  }
  goBack(historyLength);
  usually();
  record_.noteRivalsSolve(contest, choice_, static_cast<int>(ksp_->its));
  if (!record_.hasHierarchy) own_ = {}, guess_ = {}, trial_.release();
  arrangeSetUp();
}

void Substitute::setUpOwn() {
  PC programs = ksp_->pc;
  if (!own_) {
    requireRoomForCopies(programs->pmat, tuning.bytesOfCycle);
    check(PCCreate(commOf(ksp_), own_.out()));
    check(PCSetOptionsPrefix(own_, asObject(programs)->prefix));
    check(PCSetType(own_, PCPIPEAMGGPU));
    placementOf(asObject(PC{own_})) = placementOf(asObject(ksp_));
  }
  check(PCSetOperators(own_, programs->mat, programs->pmat));
  check(PCSetReusePreconditioner(own_, programs->reusepreconditioner));
  learnNearNullSpace(own_, programs);
  check(PCSetUp(own_));
  check(PCSetUpOnBlocks(own_));
}

bool Substitute::succeeds(const std::function<bool(Trial&)>& attempt) {
  if (!ksp_->guess_zero) {
    if (!guess_) check(VecDuplicate(ksp_->vec_sol, guess_.out()));
    check(VecCopy(ksp_->vec_sol, guess_));
  }
  if (!fitsInMemory([&] { setUpOwn(); }) || own_->failedreason != PC_NOERROR) return false;
  trial_.begin(choice_.budget);
  const Override<PC> pc(ksp_->pc, own_);
  const Override silence(ksp_->errorifnotconverged, PETSC_FALSE);
  if (!attempt(trial_) || !trial_.hasSucceeded()) return false;
  check(own_->ops->postsolve(own_, ksp_, ksp_->vec_rhs, ksp_->vec_sol));
  return true;
}

void Substitute::goBack(PetscInt historyLength) {
  ksp_->res_hist_len = historyLength;
  Deferral::catchUp(ksp_->pc);
  if (isOn_ && ksp_->pc->failedreason != PC_NOERROR) ksp_->reason = KSP_DIVERGED_PC_FAILED;
}

void Substitute::release() {
  own_ = {}, guess_ = {};
  trial_.release();
  matrix_ = 0;
}

std::string Substitute::whyKept() const {
  if (whyLeftAlone_) return whyLeftAlone_;
  switch (choice_.kind) {
    case PcChoice::Kind::small:
      return "the system is small";
    case PcChoice::Kind::unsuited:
      return describe(choice_.character);
    case PcChoice::Kind::cheaper:
      return "it costs no more than " PCPIPEAMGGPU " would";
    case PcChoice::Kind::hasLost:
      return PCPIPEAMGGPU " was tried, and did not reach the answer within its budget";
    default:
      return "";
  }
}

void Substitute::view(PetscViewer viewer) const {
  if (!isOn_) return;
  if (const std::string why = whyKept(); !why.empty()) {
    return check(PetscViewerASCIIPrintf(viewer, "  the program's preconditioner is kept: %s\n",
                                        why.c_str()));
  }
  check(PetscViewerASCIIPrintf(viewer, "  %s stands in for the program's preconditioner\n",
                               PCPIPEAMGGPU));
  if (!own_) return;
  check(PetscViewerASCIIPushTab(viewer));
  check(own_->ops->view(own_, viewer));
  check(PetscViewerASCIIPopTab(viewer));
}

void Substitute::addTo(Account& account) const {
  account.mayChoose = isOn_;
  account.whyKept = isOn_ ? whyKept() : "";
  account.hasSubstituted = isOn_ && account.whyKept.empty();
}

}  // namespace pipegpu
