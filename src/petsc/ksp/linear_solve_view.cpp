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

  const bool isSplit = hostMatrix_ && problem_.matrix == &*hostMatrix_;
  check(PetscViewerASCIIPrintf(viewer, "  fused: %supdates%s, inner products%s\n",
                               isSplit ? "" : "product, ", solver_->tookWaves() ? " in waves" : "",
                               preconditioning_.describe().c_str()));
  preconditioning_.viewMirror(viewer);
  check(PetscViewerASCIIPrintf(viewer, "  running ahead: %s\n",
                               !solver_->runsAhead() ? "no"
                               : ranInOneLaunch_     ? "yes, many iterations a launch"
                                                     : "yes"));
}

}  // namespace pipegpu
