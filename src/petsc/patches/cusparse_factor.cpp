#include "petsc/patches/cusparse_factor.hpp"

namespace pipegpu {

// PETSc has the code for this, but gives its accessors only to a matrix that is no factor, as it
// unbinds that from the CPU. Binding it takes them away again.
void fetchCusparseFactor([[maybe_unused]] Mat factor) {
#if PetscDefined(HAVE_CUDA) && PETSC_VERSION_GE(3, 19, 0)
  const auto bind = factor->ops->bindtocpu;
  if (factor->offloadmask != PETSC_OFFLOAD_GPU || !bind) return;
  const auto setAccessors = [&](bool areWanted) {
    const Override routines(*factor->ops, *factor->ops);
    const Override wasBound(factor->boundtocpu, factor->boundtocpu);
    const Override kind(factor->factortype, MAT_FACTOR_NONE);
    const Override place(factor->offloadmask, PETSC_OFFLOAD_BOTH);  // so that nothing is copied
    return bind(factor, areWanted ? PETSC_FALSE : PETSC_TRUE);
  };
  const AtExit restore([&] { (void)setAccessors(false); });
  check(setAccessors(true));
  const Real* values = nullptr;
  check(MatSeqAIJGetArrayRead(factor, &values));
  check(MatSeqAIJRestoreArrayRead(factor, &values));
#endif
}

}  // namespace pipegpu
