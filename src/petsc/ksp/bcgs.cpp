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

  void declare() override {
    supportNorm(KSP_NORM_PRECONDITIONED, PC_LEFT, 3);
    supportNorm(KSP_NORM_UNPRECONDITIONED, PC_RIGHT, 2);
    supportNorm(KSP_NORM_NONE, PC_LEFT, 1);
    supportNorm(KSP_NORM_NONE, PC_RIGHT, 1);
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
