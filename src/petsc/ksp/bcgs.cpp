// pipebcgs-gpu: PETSc's bcgs, with its sides and norms.
#include "petsc/ksp/listing.hpp"
#include "solvers/bicgstab.hpp"

namespace pipegpu {
namespace {

class BcgsType final : public KspType {
 public:
  explicit BcgsType(KSP ksp) : KspType(ksp) {}

 private:
  void provideSolver(PcKind /*kind*/, std::unique_ptr<Solver>& solver) const override {
    keepOrMake<BiCgStab>(solver);
  }

  void viewVariant(PetscViewer viewer) const override {
    check(PetscViewerASCIIPrintf(viewer, "  variant: %s\n",
                                 settings.variant == Variant::paper
                                     ? "paper (Algorithm 4 of Rupp et al.)"
                                     : "default (Algorithm 4, with s.r* kept in beta)"));
  }
};

Listed<BcgsType> bcgsListing(KSPPIPEBCGSGPU, KSPBCGS);

}  // namespace
}  // namespace pipegpu
