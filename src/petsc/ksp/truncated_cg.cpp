// pipestcg-gpu and pipenash-gpu: PETSc's CG for the model problem of an optimiser. From x = 0, it
// stops at the edge of a trust region, or at a direction of negative curvature.
#include "petsc/ksp/cg.hpp"
#include "petsc/ksp/listing.hpp"

namespace pipegpu {
namespace {

template <TrustRegion::Rule rule>
class TruncatedCgType final : public CgFamily {
 public:
  explicit TruncatedCgType(KSP ksp) : CgFamily(ksp) { region_.rule = rule; }

 private:
  void declare() override {
    CgFamily::declare();
    replacement_->overrule<getLength>("KSPCGGetNormD_C");
  }

  void readOwnOptions() override {
    PetscOptions options = asObject(ksp_)->options;
    const char *prefix = asObject(ksp_)->prefix, *norms[] = {"preconditioned", "unpreconditioned"};
    PetscInt norm = region_.isInPcNorm ? 0 : 1;
    check(PetscOptionsGetReal(options, prefix, "-ksp_cg_radius", &region_.radius, nullptr));
    check(PetscOptionsGetEList(options, prefix, "-ksp_cg_dtype", norms, 2, &norm, nullptr));
    region_.isInPcNorm = norm == 0;
  }

  bool isTruncated() const override { return true; }

  // The stock code has answers of its own where there is no first step.
  std::string runTwin() override {
    require(region_.radius >= 0, "The radius of the trust region must not be negative");
    PetscReal rhsNorm = 0;
    check(VecNorm(ksp_->vec_rhs, NORM_2, &rhsNorm));
    if (rhsNorm == 0) return "the right-hand side is zero";
    if (!ksp_->guess_zero) check(VecSet(ksp_->vec_sol, 0));
    length_.reset();
    linearSolve().run();
    KSPConvergedReason& reason = ksp_->reason;
    if (reason == KSP_DIVERGED_INDEFINITE_PC) --ksp_->its;  // before its product
    if (reason == KSP_DIVERGED_INDEFINITE_MAT) reason = truncatedCurvatureReason(ksp_);
    if (ksp_->its > 0) return length_ = length(), "";
    reason = KSP_CONVERGED_ITERATING;
    return "the first direction is of no use";
  }

  Real length() {
    const Cg* solver = lastSolver<Cg>();
    if (!solver) return 0;
    if (const std::optional<Real> known = solver->lengthOfIterate()) return *known;
    PetscReal measured = 0;
    check(VecNorm(linearSolve().buildSolution(nullptr), NORM_2, &measured));
    return measured;
  }

  static PetscErrorCode getLength(KSP ksp, PetscReal* result) {
    return guarded([&] {
      auto& self = static_cast<TruncatedCgType&>(of(ksp));
      if (!self.stockHasSolved()) *result = self.length_ ? *self.length_ : self.length();
    });
  }

  std::optional<Real> length_;  // of the last solve's answer, which its caller may go on to change
};

Listed<TruncatedCgType<TrustRegion::Rule::steihaug>> stcgListing(KSPPIPESTCGGPU, KSPSTCG);
Listed<TruncatedCgType<TrustRegion::Rule::nash>> nashListing(KSPPIPENASHGPU, KSPNASH);

}  // namespace
}  // namespace pipegpu
