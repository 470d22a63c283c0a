#include "petsc/ksp/summary.hpp"

#include <algorithm>
#include <cmath>
#include <functional>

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

std::string jsonText(const std::string& text) {
  std::string quoted = "\"";
  for (const char c : text) {
    if (c == '"' || c == '\\') quoted += '\\';
    quoted += static_cast<unsigned char>(c) < ' ' ? ' ' : c;
  }
  return quoted + '"';
}

}  // namespace

Account accountOfStock(KSP ksp, bool isReplacing, bool typeHasTwin) {
  Account account;
  if (isPreonly(ksp) && isDirect(ksp->pc)) {
    account.stayed = "all of it: a direct solver gains nothing by itself";
  } else if (!isReplacing) {
    account.stayed = "all of it: -pipegpu_replace is off";
    account.lacksSwitch = true;
  } else if (typeHasTwin) {
    account.stayed = "the iterations: it got its type before pipegpu was loaded";
  } else {
    account.stayed = std::string(isPreonly(ksp) ? "the rest: " : "the iterations: ") +
                     asObject(ksp)->type_name + " has no twin";
    account.lacksTwin = true;
  }
  return account;
}

void Summary::add(KSP ksp, const LeafScope& scope, double seconds, Account account) {
  const std::string prefix = prefixOf(ksp);
  const char *kspType = asObject(ksp)->type_name, *pcType = asObject(ksp->pc)->type_name;
  const std::lock_guard<std::mutex> lock(mutex_);
  Solver& solver = solvers_[prefix + " " + kspType + " " + pcType];
  if (solver.solves++ == 0)
    solver.prefix = prefix, solver.kspType = kspType, solver.pcType = pcType;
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

std::string Summary::workOfPlugin(const Solver& solver) {
  std::string ours = solver.account.fused;
  if (solver.products + solver.sweeps > 0) {
    ours += (ours.empty() ? "" : "; ") +
            (solver.products > 0 ? counted(solver.products, "product") : "") +
            (solver.products > 0 && solver.sweeps > 0 ? " and " : "") +
            (solver.sweeps > 0 ? counted(solver.sweeps, "sweep") : "") +
            " for PETSc's code, on the host";
  }
  return ours;
}

std::string Summary::describe(const Solver& solver) {
  char seconds[32];
  std::snprintf(seconds, sizeof seconds, "%.3g s", solver.seconds);
  std::string text = "  " + (solver.prefix.empty() ? "(no prefix)" : solver.prefix) + " " +
                     solver.kspType + " with " + solver.pcType + ": " +
                     counted(solver.solves, "solve") + ", " +
                     counted(solver.iterations, "iteration") + ", " + seconds + "\n";
  const auto addLine = [&](const char* label, const std::string& line) {
    if (!line.empty()) text += std::string("    ") + label + line + "\n";
  };
  if (solver.substitutions > 0) {
    addLine("chose " PCPIPEAMGGPU " for ",
            counted(solver.substitutions, "solve") + "; to pin that: " + solver.pin);
  } else if (!solver.pin.empty()) {
    addLine("kept its preconditioner: ", solver.whyKept + "; to pin that: " + solver.pin);
  }
  addLine("in pipegpu: ", workOfPlugin(solver));
  addLine("in PETSc: ", solver.account.stayed);
  addLine(solver.isSuspect ? "warning: preonly returns one application of a preconditioner that "
                             "may not be exact. Try "
                           : "try: ",
          solver.advice);
  return text;
}

std::vector<Summary::Solver> Summary::sorted() const {
  const std::lock_guard<std::mutex> lock(mutex_);
  std::vector<Solver> all;
  all.reserve(solvers_.size());
  for (const auto& entry : solvers_) all.push_back(entry.second);
  std::sort(all.begin(), all.end(), [](const Solver& a, const Solver& b) {
    return std::tie(a.isSuspect, a.seconds) > std::tie(b.isSuspect, b.seconds);
  });
  return all;
}

std::string Summary::text() const {
  const std::vector<Solver> all = sorted();
  std::string text =
      "pipegpu summary of the first rank; times include inner solvers, but no set-up\n";
  for (std::size_t index = 0; index < std::min(all.size(), mostSolversShown); ++index)
    text += describe(all[index]);
  if (all.size() > mostSolversShown)
    text += "  and " +
            counted(static_cast<PetscInt64>(all.size() - mostSolversShown), "quicker solver") +
            "\n";
  if (std::none_of(all.begin(), all.end(), std::mem_fn(&Solver::isReplaced)))
    text += all.empty() ? "  Nothing was replaced: there was no KSPSolve().\n"
                        : "  Nothing was replaced.\n";
  return text;
}

std::string Summary::json() const {
  std::string text = "[";
  for (const Solver& solver : sorted()) {
    const std::pair<const char*, std::string> fields[] = {
        {"prefix", jsonText(solver.prefix)},
        {"ksp_type", jsonText(solver.kspType)},
        {"pc_type", jsonText(solver.pcType)},
        {"solves", std::to_string(solver.solves)},
        {"iterations", std::to_string(solver.iterations)},
        {"seconds", std::to_string(std::llround(solver.seconds * 1e9)) + "e-9"},  // in any locale
        {"replaced", solver.isReplaced() ? "true" : "false"},
        {"in_pipegpu", jsonText(workOfPlugin(solver))},
        {"in_petsc", jsonText(solver.account.stayed)},
        {"substituted_solves", std::to_string(solver.substitutions)},
        {"why_kept", jsonText(solver.whyKept)},
        {"pin", jsonText(solver.pin)},
        {"inexact", solver.isSuspect ? "true" : "false"},
        {"advice", jsonText(solver.advice)}};
    text += text.size() == 1 ? "{" : ", {";
    for (const auto& [name, value] : fields) text += jsonText(name) + ": " + value + ", ";
    text.replace(text.size() - 2, 2, "}");
  }
  return text + "]";
}

}  // namespace pipegpu
