#include "compare/candidates.hpp"

#include <pipegpu.h>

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
  int ranks = 1;
  MPI_Comm_size(PETSC_COMM_WORLD, &ranks);
  const bool isOnBlocks = ranks > 1 && (type == PCICC || type == PCILU);
  const std::string prefix = isOnBlocks ? "-sub_" : "-";
  std::vector<std::string> options = {prefix + "pc_type", type};
  if (isOnBlocks) options.insert(options.begin(), {"-pc_type", PCBJACOBI});
  // ICC's default shift can go on for ever.
  if (type == PCICC && !isGiven(prefix + "pc_factor_shift_type"))
    options.insert(options.end(), {prefix + "pc_factor_shift_type", "nonzero"});
  return options;
}

}  // namespace

Runs candidatesFor(const Problem& problem, const Settings& settings, bool fallback) {
  const bool isDefinite = problem.symmetric && problem.positiveDiagonal;
  if (fallback && (settings.method || !isDefinite)) return {};
  const std::vector<Method> methods = settings.method ? std::vector{*settings.method}
                                      : fallback      ? std::vector{gmres}
                                      : isDefinite    ? std::vector{conjugateGradients}
                                                      : std::vector{biCgStab, gmres};
  const bool choosesPc = settings.preconditioner.empty();
  const std::vector<Preconditioner> preconditioners =
      choosesPc ? preconditionersFor(problem, isDefinite && !fallback)
                : std::vector<Preconditioner>{{settings.preconditioner}};
  Runs runs;
  for (const Preconditioner& preconditioner : preconditioners) {
    for (const Method& method : methods) {
      Run run;
      run.preconditioner = preconditioner.name;
      if (choosesPc) run.options = optionsFor(preconditioner.name);
      // Otherwise each preconditioner would stop by a norm of its own.
      const bool hasPlainNorm =
          std::string(method.stockType) != KSPMINRES || PETSC_VERSION_GE(3, 19, 0);
      if (hasPlainNorm && !isGiven("-ksp_norm_type") && !isGiven("-ksp_pc_side"))
        run.options.insert(run.options.end(), {"-ksp_norm_type", "unpreconditioned"});
      run.solver = method.stockType;
      if (preconditioner.isForStock) runs.push_back(run);
      run.solver = method.pluginType;
      for (const std::string& backend : settings.backends) {
        run.backend = backend;
        if (preconditioner.isForPlugin) runs.push_back(run);
      }
    }
  }
  return runs;
}

}  // namespace pipegpu::compare
