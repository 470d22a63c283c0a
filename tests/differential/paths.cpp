#include "differential/paths.hpp"

#include <petsc/private/kspimpl.h>

#include "support/environment.hpp"
#include "support/handles.hpp"

namespace pipegpu::differential {

using namespace test;

const std::vector<Path>& allPaths() {
  using Trace = const SolveTrace&;
  static const std::vector<Path> paths = {
      {"the replacement", "replaced=yes", [](Trace t) { return t.shows("replaced by"); }},
      {"no copy, for short solves", "pc=gamg,mirror=auto",
       [](Trace t) { return t.shows("too short to gain from a copy"); }},
      {"the matrix copied in mid-solve", "pc=jacobi,mirror=auto",
       [](Trace t) { return t.shows("copies made at") && t.shows(", Jacobi"); }},
      {"factors mirrored in mid-solve", "pc=bjacobi,mirror=auto",
       [](Trace t) {
         return t.shows("copies made at") && t.shows("levels in") && t.shows("bytes;");
       }},
      {"a cycle mirrored in mid-solve", "pc=gamg,mirror=auto",
       [](Trace t) { return t.shows("copies made at") && t.shows("mirror: a cycle"); }},
      {"new values", "first-change=shift", [](Trace t) { return t.hasRefreshed; }},
      {"a solve in its factors' order", "pc=bjacobi",
       [](Trace t) { return t.shows("the solve runs in their order"); }},
      {"factors that reorder each vector", "pc=bjacobi,block-size=3",
       [](Trace t) { return t.shows("each application reorders"); }},
      {"overlapping blocks", "pc=asm,local-blocks=2",
       [](Trace t) { return t.drawn.pc() == Pc::schwarz && t.shows("each application reorders"); }},
      {"sweeps in strips", "pc=sor,size=60000,ranks=1,block-size=1",
       [](Trace t) { return t.shows("in strips on"); }, 1, 2},
      {"a mirror of geometric multigrid", "pc=mg,repeats=4",
       [](Trace t) { return t.drawn.pc() == Pc::mg && t.shows("mirror: a cycle"); }},
      {"the plugin's Galerkin products", "pc=mg,repeats=4,first-change=shift,second-change=scale",
       [](Trace t) { return t.hasMultipliedLevels && t.shows("mirror: a cycle"); }},
      {"pipeamg-gpu", "pc=pipeamg-gpu", [](Trace t) { return t.shows("the cycle runs in the"); }},
      {"pipeilu-gpu in floats", "pc=pipeilu-gpu,size=12000",
       [](Trace t) { return t.shows("stored as floats"); }},
      {"point-block Jacobi", "pc=pbjacobi",
       [](Trace t) { return t.shows("point-block Jacobi is"); }},
      {"a null space on the device", "family=floating",
       [](Trace t) { return t.shows("null space is removed on the device"); }},
      {"PETSc's preconditioner", "pc=redundant", [](Trace t) { return t.shows("PCApply()"); }},
      {"PETSc's product", "storage=shell", [](Trace t) { return t.shows("applied by PETSc"); }},
      {"slices of blocks", "family=elasticity,pc=jacobi",
       [](Trace t) { return t.hasCopy() && t.shows("x3 blocks"); }},
      {"several threads", "size=60000,ranks=1",
       [](Trace t) { return t.hasCopy() && t.shows("groups of"); }, 1, 2},
      {"waves", "pc=jacobi,size=60000,ranks=1", [](Trace t) { return t.shows("in waves"); }},
      {"a copy of over two million entries", "pc=jacobi,size=450000,ranks=1,storage=aij,repeats=1",
       [](Trace t) { return t.hasCopy() && t.drawn[Field::size] + 1 == choicesOf(Field::size); }},
      {"leaves below a fieldsplit", "pc=fieldsplit,replaced=yes,storage=aij,size=12000",
       [](Trace t) {
         return t.drawn.pc() == Pc::fieldsplit && t.hasServedPetsc && t.hasCopiedFactors;
       }},
      {"leaves below a full cycle", "pc=mg,cycle=full,replaced=yes,storage=aij,repeats=4",
       [](Trace t) {
         return t.shows("not a plain V-") && t.drawn.storage() == Storage::aij && t.hasServedPetsc;
       }},
      {"leaves below a solver without a twin", "solver=lgmres,pc=bjacobi,storage=aij",
       [](Trace t) {
         return t.drawn.solver() == Krylov::lgmres && t.drawn.pc() == Pc::bjacobi &&
                t.hasCopiedFactors;
       }},
      {"the edge of a trust region", "solver=stcg,radius=yes",
       [](Trace t) {
         return t.drawn.isTruncated() && t.reason > KSP_CONVERGED_ITS && t.shows("fused");
       }},
      {"pipeamg-gpu in the place of another", "replaced=pc,pc=jacobi,size=12000,repeats=4",
       [](Trace t) { return t.shows("pipeamg-gpu stands in"); }},
      {"a preconditioner that is kept", "replaced=pc,family=convection",
       [](Trace t) { return t.shows("preconditioner is kept"); }},
      {"iterations in the place of LU",
       "replaced=direct,pc=lu,size=12000,dimensions=3,block-size=1",
       [](Trace t) { return t.drawn.pc() == Pc::factor && t.hasCoarsened; }},
      {"halos", "ranks=2", [](Trace t) { return t.hasCopy() && t.drawn.ranks() > 1; }, 2},
      {"a cycle across ranks", "pc=gamg,ranks=2,repeats=4",
       [](Trace t) { return t.shows("mirror: a cycle") && t.drawn.ranks() > 1; }, 2}};
  return paths;
}

PathProbe::PathProbe()
    : refreshes_(countOf(PIPEGPU_COUNT_REFRESHES)),
      galerkinProducts_(loggedFor("PipeGPUGalerkin").count),
      products_(loggedFor("PipeGPUProduct").count),
      copiesOfFactors_(loggedFor("PipeGPUFactors").count),
      coarsenings_(loggedFor("PipeGPUCoarsen").count) {}

Paths PathProbe::pathsOf(const Case& drawn, KSP ksp) const {
  // Of the solver alone, without the long account of its preconditioner
  const auto viewSolver = [&](PetscViewer viewer) { check(ksp->ops->view(ksp, viewer)); };
  const SolveTrace trace = {drawn,
                            viewedText(viewSolver, commOf(ksp)),
                            ksp->reason,
                            countOf(PIPEGPU_COUNT_REFRESHES) > refreshes_,
                            loggedFor("PipeGPUGalerkin").count > galerkinProducts_,
                            loggedFor("PipeGPUProduct").count > products_,
                            loggedFor("PipeGPUFactors").count > copiesOfFactors_,
                            loggedFor("PipeGPUCoarsen").count > coarsenings_};
  Paths taken;
  for (std::size_t index = 0; index < allPaths().size(); ++index)
    taken[index] = allPaths()[index].isTakenBy(trace);
  return taken;
}

int hostThreads() {
  const std::string devices =
      viewedText([](PetscViewer viewer) { check(PipeGPUViewDevices(viewer)); }, PETSC_COMM_SELF);
  return std::stoi(devices.substr(devices.rfind(", ", devices.find(" thread")) + 2));
}

}  // namespace pipegpu::differential
