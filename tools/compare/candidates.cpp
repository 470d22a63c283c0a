#include "compare/candidates.hpp"

#include <pipegpu.h>

#include "compare/run_options.hpp"

namespace pipegpu::compare {
namespace {

struct Preconditioner {
  std::string name;
  bool isForStock = true, isForPlugin = true;
};

std::vector<Preconditioner> preconditionersFor(const Problem& problem, bool isDefinite) {
  // The others would divide by the diagonal, or fail on one rank alone.
  if (!problem.fullDiagonal) return {{PCJACOBI}, {PCNONE}};
  std::vector<Preconditioner> list = {{PCPIPEAMGGPU, false, true}, {isDefinite ? PCICC : PCILU}};
  if (PetscDefined(HAVE_HYPRE)) list.push_back({PCHYPRE, true, false});
  list.insert(list.end(), {{PCJACOBI}, {PCGAMG}});
  if (PetscDefined(HAVE_ML)) list.push_back({PCML, true, false});
  PetscInt blockSize = 1;
  check(MatGetBlockSize(problem.matrix.get(), &blockSize));
  if (blockSize > 1) list.push_back({PCPBJACOBI});
  list.insert(list.end(), {{PCSOR}, {PCPIPEILUGPU, false, true}});
  return list;
}

std::vector<std::string> optionsFor(const std::string& type) {
  const bool isOnBlocks = rankCount() > 1 && (type == PCICC || type == PCILU);
  const std::string prefix = isOnBlocks ? "-sub_" : "-";
  std::vector<std::string> options = {prefix + "pc_type", type};
  if (isOnBlocks) options.insert(options.begin(), {"-pc_type", PCBJACOBI});
  // ICC's default shift can go on for ever.
  if (type == PCICC && !isGiven(prefix + "pc_factor_shift_type"))
    options.insert(options.end(), {prefix + "pc_factor_shift_type", "nonzero"});
  return options;
}

bool readsBlockSize(const std::string& type) {
  const auto blind = {PCNONE, PCJACOBI, PCSOR, PCILU, PCICC};
  return std::find(blind.begin(), blind.end(), type) == blind.end();
}

// With -mat_block_size, a preconditioner that may read that runs both without it and with it.
void addTo(Runs& runs, Run run, const Problem& problem) {
  if (!problem.withoutBlocks || run.preconditioner != PCPBJACOBI) runs.push_back(run);
  run.usesBlockSize = true;
  if (problem.withoutBlocks && readsBlockSize(run.preconditioner)) runs.push_back(run);
}

Run directRun(const std::vector<std::string>& options) {
  Run run;
  run.solver = KSPPREONLY;
  run.preconditioner = options[1];
  run.options = options;
  for (const auto& [name, value] : pairsOf(options)) {
    if (name == "-pc_factor_mat_solver_type") run.preconditioner += " (" + value + ")";
  }
  return run;
}

}  // namespace

Runs directCandidatesFor(const Problem& problem, const Settings& settings) {
  if (!settings.directOptions.empty()) return {directRun(settings.directOptions)};
  if (settings.method || !settings.preconditioner.empty()) return {};
  const bool isDefinite = problem.symmetric && problem.positiveDiagonal;
  const char* type = isDefinite ? PCCHOLESKY : PCLU;
  Runs runs;
  // PETSc's own factors have no pivoting. Its LU is quicker than its Cholesky.
  if (problem.fullDiagonal)
    runs.push_back(directRun({"-pc_type", rankCount() > 1 ? PCREDUNDANT : PCLU}));
  if (PetscDefined(HAVE_MUMPS)) {
    runs.push_back(directRun({"-pc_type", type, "-pc_factor_mat_solver_type", MATSOLVERMUMPS}));
  } else if (PetscDefined(HAVE_SUPERLU_DIST)) {
    runs.push_back(
        directRun({"-pc_type", PCLU, "-pc_factor_mat_solver_type", MATSOLVERSUPERLU_DIST}));
  }
  return runs;
}

Run stockRunFor(Run run, const Settings& settings) {
  for (const auto& [name, value] : pairsOf(stockCounterparts(settings.solverOptions))) {
    run.options.insert(run.options.end(), {name, value});
    if (name == "-pc_type") run.preconditioner = value;
  }
  return run;
}

Runs candidatesFor(const Problem& problem, const Settings& settings, bool fallback) {
  const bool isDefinite = problem.symmetric && problem.positiveDiagonal;
  if (fallback && (settings.method || !isDefinite)) return {};
  const std::vector<Method> tried = settings.method ? std::vector{*settings.method}
                                    : fallback      ? std::vector{gmres}
                                    : isDefinite    ? std::vector{conjugateGradients}
                                                    : std::vector{biCgStab, gmres};
  const bool choosesPc = settings.preconditioner.empty();
  std::vector<Preconditioner> preconditioners(1, {settings.preconditioner});
  if (choosesPc) preconditioners = preconditionersFor(problem, isDefinite && !fallback);
  Runs runs;
  for (const Preconditioner& preconditioner : preconditioners) {
    for (const Method& method : tried) {
      Run run;
      run.preconditioner = preconditioner.name;
      if (choosesPc) run.options = optionsFor(preconditioner.name);
      // Otherwise each preconditioner would stop by a norm of its own.
      const bool hasPlainNorm =
          std::string(method.stockType) != KSPMINRES || PETSC_VERSION_GE(3, 19, 0);
      if (hasPlainNorm && !isGiven("-ksp_norm_type") && !isGiven("-ksp_pc_side"))
        run.options.insert(run.options.end(), {"-ksp_norm_type", "unpreconditioned"});
      run.solver = method.stockType;
      if (preconditioner.isForStock) addTo(runs, stockRunFor(run, settings), problem);
      run.solver = method.pluginType;
      for (const std::string& backend : settings.backends) {
        run.backend = backend;
        if (preconditioner.isForPlugin) addTo(runs, run, problem);
      }
    }
  }
  return runs;
}

}  // namespace pipegpu::compare
