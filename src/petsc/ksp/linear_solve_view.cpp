#include "petsc/ksp/linear_solve.hpp"
#include "petsc/placement.hpp"

namespace pipegpu {

void LinearSolve::view(PetscViewer viewer) const {
  if (columns_.view(viewer)) return;
  if (!hasRun_) {
    const Backend wanted = placementOf(asObject(ksp_)).request.backend;
    return check(PetscViewerASCIIPrintf(viewer, "  back end: %s (settled at the next solve)\n",
                                        backendName(wanted)));
  }
  const DeviceTraits& traits = device_->traits();
  const int groups = solver_->grid().groups;
  check(PetscViewerASCIIPrintf(viewer, "  back end: %s (%s)\n", backendName(traits.backend),
                               deviceChoice_.reason().c_str()));
  check(PetscViewerASCIIPrintf(viewer, "  device: %s; %s shape, %d group%s of %d\n",
                               traits.name.c_str(), traits.shape == Shape::cpu ? "cpu" : "gpu",
                               groups, groups == 1 ? "" : "s", traits.groupSize));
  check(PetscViewerASCIIPrintf(viewer, "  layout: %s\n", layout_.c_str()));
  if (now_.tookOverAt > 0) {
    check(PetscViewerASCIIPrintf(viewer, "  copies made at iteration %" PetscInt_FMT "\n",
                                 now_.tookOverAt));
  }

  check(PetscViewerASCIIPrintf(
      viewer, "  fused: %supdates%s, inner products%s\n", petscMultiplies() ? "" : "product, ",
      solver_->tookWaves() ? " in waves" : "", preconditioning_.describe().c_str()));
  preconditioning_.viewMirror(viewer);
  check(PetscViewerASCIIPrintf(viewer, "  running ahead: %s\n",
                               !solver_->runsAhead() ? "no"
                               : ranInOneLaunch_     ? "yes, many iterations a launch"
                                                     : "yes"));
}

std::string LinearSolve::describeReplacement(const char* twin) const {
  if (!hasRun_ && !columns_.wasColumn()) return std::string("its twin ") + twin + " has not solved";
  const bool keepsProduct = hasRun_ && petscMultiplies(),
             keepsPc = hasRun_ && pcKind() == PcKind::onHost;
  if (!keepsProduct && !keepsPc) return std::string("replaced by ") + twin;
  return std::string("the iterations are replaced by ") + twin + ", but PETSc applies " +
         (keepsProduct && keepsPc ? "the operator and the preconditioner"
          : keepsProduct          ? "the operator"
                                  : "the preconditioner");
}

Account LinearSolve::account() const {
  if (!hasRun_)
    return {columns_.wasColumn() ? "all of it, for several right-hand sides, on host" : "", ""};
  Account account;
  account.obstacle = preconditioning_.obstacle();
  const bool keepsPc = pcKind() == PcKind::onHost;
  account.fused = std::string("the iterations") + (petscMultiplies() ? "" : ", the product") +
                  (keepsPc || pcKind() == PcKind::identity ? "" : ", the preconditioner") +
                  "; back end " + backendName(device_->traits().backend);
  Mat matrix = ksp_->pc->mat;
  if (!hasUsableEntries(matrix)) {
    account.stayed = std::string("the operator, of type ") + asObject(matrix)->type_name;
  } else if (plan_.postpones()) {
    account.stayed = "the product: the solves are too short to gain from a copy";
  }
  if (!keepsPc) return account;
  account.stayed += std::string(account.stayed.empty() ? "" : "; ") + "the preconditioner: " +
                    (account.obstacle == Obstacle::none
                         ? asObject(ksp_->pc)->type_name + std::string(" has no mirror")
                         : preconditioning_.describeObstacle());
  return account;
}

}  // namespace pipegpu
