// What the plugin's PC types have in common.
#pragma once

#include "petsc/objects.hpp"

namespace pipegpu {

// Type::of(pc) has setUp(), reset(), apply(transposed, in, out) and view(viewer).
template <class Type>
void installOperations(PC created) {
  created->ops->setup = [](PC pc) { return guarded([&] { Type::of(pc).setUp(); }); };
  // KSPSolve() skips PCSetUp() for a matrix that was changed in place, but calls this before it
  // looks for a failure. So one that new values have mended is forgotten in time.
  created->ops->setuponblocks = [](PC pc) { return PCSetUp(pc); };
  created->ops->reset = [](PC pc) { return guarded([&] { Type::of(pc).reset(); }); };
  created->ops->apply = [](PC pc, Vec in, Vec out) {
    return guarded([&] { Type::of(pc).apply(false, in, out); });
  };
  created->ops->applytranspose = [](PC pc, Vec in, Vec out) {
    return guarded([&] { Type::of(pc).apply(true, in, out); });
  };
  created->ops->view = [](PC pc, PetscViewer viewer) {
    return guarded([&] {
      if (hasType(viewer, PETSCVIEWERASCII)) Type::of(pc).view(viewer);
    });
  };
}

}  // namespace pipegpu
