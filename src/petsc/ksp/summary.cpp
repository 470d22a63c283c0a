#include "petsc/ksp/summary.hpp"

#include <algorithm>

#include "petsc/patches/deferral.hpp"
#include "petsc/pc/factor_sources.hpp"
#include "petsc/pc/preconditioning.hpp"

namespace pipegpu {
namespace {

// Each takes up to five lines, and the whole at most thirty.
constexpr std::size_t mostSolversShown = 5;
// A solve with more has a weak preconditioner.
constexpr PetscInt manyIterations = 30;

bool isDirect(PC pc) { return isFactorisation(pc) || hasAnyType(pc, {PCQR, PCSVD, PCREDUNDANT}); }

bool isKnownSymmetric(KSP ksp) {
  PetscBool isKnown = PETSC_FALSE, isSymmetric = PETSC_FALSE;
  check(MatIsSymmetricKnown(ksp->pc->mat, &isKnown, &isSymmetric));
  return (isKnown && isSymmetric) || hasType(ksp->pc, PCCHOLESKY) || hasType(ksp->pc, PCICC) ||
         hasType(ksp, KSPCG) || hasType(ksp, KSPPIPECGGPU);
}

std::string prefixOf(KSP ksp) { return asObject(ksp)->prefix ? asObject(ksp)->prefix : ""; }

std::string adviceFor(KSP ksp, const Account& account, bool isOutermost) {
  PC pc = ksp->pc;
  const std::string dash = "-" + prefixOf(ksp);
  const std::string solver = dash + "ksp_type " + (isKnownSymmetric(ksp) ? "cg" : "gmres");
  const bool mayTakeMultigrid =
      hasUsableEntries(pc->pmat) && !hasType(pc, PCPIPEAMGGPU) && !account.mayChoose;
  if (account.hasSubstituted) return {};
  if (isOutermost && isFactorisation(pc) && mayTakeMultigrid) return "-pipegpu_replace_direct";
  if (isPreonly(ksp)) return isOutermost && !isDirect(pc) ? solver : "";
  if (account.lacksSwitch) return "-pipegpu_replace";
  if (account.lacksTwin) return isOutermost ? solver : "";
  switch (account.obstacle) {
    case Obstacle::turnedOff:
      return dash + "ksp_pipegpu_mirror auto";
    case Obstacle::cycleType:
      return dash + "pc_mg_type multiplicative";
    case Obstacle::smoother:
      return dash + "mg_levels_ksp_type chebyshev";
    case Obstacle::blockSolver:
      return dash + "sub_ksp_type preonly " + dash + "sub_pc_type ilu";
    default:
      const PcFamily family = familyOf(pc);
      const bool mayGain =
          ksp->its > manyIterations || family == PcFamily::cycle || hasType(pc, PCHYPRE);
      return mayTakeMultigrid && mayGain && !hasType(pc, PCFIELDSPLIT) ? "-pipegpu_replace_pc" : "";
  }
}

// The options that make this solve's choice without asking
std::string pinOf(KSP ksp, const Account& account) {
  const std::string dash = "-" + prefixOf(ksp);
  if (!account.hasSubstituted) return dash + "pipegpu_replace_pc 0";
  const std::string multigrid = " " + dash + "pc_type " PCPIPEAMGGPU;
  if (!account.standInSolver) return dash + "ksp_type " + asObject(ksp)->type_name + multigrid;
  return dash + "ksp_type " + account.standInSolver + multigrid + " " + dash + "ksp_rtol 1e-14";
}

std::string counted(PetscInt64 count, const char* what) {
  return std::to_string(count) + " " + what + (count == 1 ? "" : "s");
}

}  // namespace

Account accountOfStock(KSP ksp, bool isReplacing) {
  Account account;
  if (isPreonly(ksp) && isDirect(ksp->pc)) {
    account.stayed = "all of it: a direct solver gains nothing by itself";
  } else if (!isReplacing) {
    account.stayed = "all of it: -pipegpu_replace is off";
    account.lacksSwitch = true;
  } else {
    account.stayed = std::string(isPreonly(ksp) ? "the rest: " : "the iterations: ") +
                     asObject(ksp)->type_name + " has no twin";
    account.lacksTwin = true;
  }
  return account;
}

void Summary::add(KSP ksp, const LeafScope& scope, double seconds, Account account) {
  const std::string prefix = prefixOf(ksp);
  const std::string name = (prefix.empty() ? "(no prefix)" : prefix) + " " +
                           asObject(ksp)->type_name + " with " + asObject(ksp->pc)->type_name;
  const std::lock_guard<std::mutex> lock(mutex_);
  Solver& solver = solvers_[name];
  ++solver.solves;
  solver.iterations += ksp->its;
  solver.products += scope.products;
  solver.sweeps += scope.sweeps;
  solver.seconds += seconds;
  solver.hasFused |= !account.fused.empty();
  solver.substitutions += account.hasSubstituted;
  if (account.mayChoose && !account.hasSubstituted) solver.whyKept = account.whyKept;
  if (account.mayChoose && (account.hasSubstituted || solver.substitutions == 0))
    solver.pin = pinOf(ksp, account);
  solver.isSuspect |= scope.isOutermost() && isPreonly(ksp) && !isDirect(ksp->pc);
  if (seconds < solver.longestSeconds / 2) return;
  solver.longestSeconds = std::max(seconds, solver.longestSeconds);
  solver.advice = adviceFor(ksp, account, scope.isOutermost());
  solver.account = std::move(account);
}

std::string Summary::describe(const std::string& name, const Solver& solver) {
  char seconds[32];
  std::snprintf(seconds, sizeof seconds, "%.3g s", solver.seconds);
  std::string text = "  " + name + ": " + counted(solver.solves, "solve") + ", " +
                     counted(solver.iterations, "iteration") + ", " + seconds + "\n";
  std::string ours = solver.account.fused;
  if (solver.products + solver.sweeps > 0) {
    ours += (ours.empty() ? "" : "; ") +
            (solver.products > 0 ? counted(solver.products, "product") : "") +
            (solver.products > 0 && solver.sweeps > 0 ? " and " : "") +
            (solver.sweeps > 0 ? counted(solver.sweeps, "sweep") : "") +
            " for PETSc's code, on the host";
  }
  const auto addLine = [&](const char* label, const std::string& line) {
    if (!line.empty()) text += std::string("    ") + label + line + "\n";
  };
  if (solver.substitutions > 0) {
    addLine("chose " PCPIPEAMGGPU " for ",
            counted(solver.substitutions, "solve") + "; to pin that: " + solver.pin);
  } else if (!solver.pin.empty()) {
    addLine("kept its preconditioner: ", solver.whyKept + "; to pin that: " + solver.pin);
  }
  addLine("in pipegpu: ", ours);
  addLine("in PETSc: ", solver.account.stayed);
  addLine(solver.isSuspect ? "warning: preonly returns one application of a preconditioner that "
                             "may not be exact. Try "
                           : "try: ",
          solver.advice);
  return text;
}

std::string Summary::text() const {
  std::vector<const std::pair<const std::string, Solver>*> sorted;
  bool hasReplaced = false;
  for (const auto& entry : solvers_) {
    sorted.push_back(&entry);
    hasReplaced |= entry.second.hasFused || entry.second.products + entry.second.sweeps > 0;
  }
  std::sort(sorted.begin(), sorted.end(), [](const auto* a, const auto* b) {
    return std::tie(a->second.isSuspect, a->second.seconds) >
           std::tie(b->second.isSuspect, b->second.seconds);
  });
  std::string text =
      "pipegpu summary of the first rank; times include inner solvers, but no set-up\n";
  for (std::size_t index = 0; index < std::min(sorted.size(), mostSolversShown); ++index)
    text += describe(sorted[index]->first, sorted[index]->second);
  if (sorted.size() > mostSolversShown)
    text += "  and " +
            counted(static_cast<PetscInt64>(sorted.size() - mostSolversShown), "quicker solver") +
            "\n";
  if (!hasReplaced)
    text += sorted.empty() ? "  Nothing was replaced: there was no KSPSolve().\n"
                           : "  Nothing was replaced.\n";
  return text;
}

}  // namespace pipegpu
