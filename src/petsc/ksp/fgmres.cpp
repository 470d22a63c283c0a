// pipefgmres-gpu: PETSc's fgmres. A preconditioner that is fused cannot change, and then this is
// GMRES with that preconditioner on the right.
#include "petsc/ksp/gmres.hpp"
#include "petsc/ksp/listing.hpp"

namespace pipegpu {
namespace {

class FgmresType final : public GmresFamily {
 public:
  explicit FgmresType(KSP ksp) : GmresFamily(ksp, KSPPIPEFGMRESGPU) {}

 private:
  void declare() override {
    supportNorm(KSP_NORM_UNPRECONDITIONED, PC_RIGHT, 3);
    supportNorm(KSP_NORM_NONE, PC_RIGHT, 1);
    declareSetters();
    compose<setModifier>("KSPFGMRESSetModifyPC_C");
    compose<setModifier>("KSPFlexibleSetModifyPC_C");
  }

  Flexibility flexibility() const override {
    return modifier_.function == PcModifier::noChange ? Flexibility::allowed : Flexibility::used;
  }

  void provideSolver(PcKind /*kind*/, std::unique_ptr<Solver>& solver) const override {
    refuseDiagonalScale(KSPPIPEFGMRESGPU);
    refusePaperVariant(KSPPIPEFGMRESGPU);
    GmresSettings gmres = checkedSettings();
    gmres.breaksOnDrift = false;
    if (flexibility() == Flexibility::used) gmres.beforeStep = [this](int step) { modify(step); };
    keepOrMake<Gmres>(solver).configure(gmres);
  }

  void modify(int step) const {
    const CallersTraps traps;
    check(modifier_.function(ksp_, ksp_->its, step, ksp_->rnorm, modifier_.context));
  }

  void setOwnOptions(OptionItems PetscOptionsObject) override {
    GmresFamily::setOwnOptions(PetscOptionsObject);
    PetscBool isSet = PETSC_FALSE;
    check(PetscOptionsBoolGroupBegin("-ksp_fgmres_modifypcnochange", "Leave the preconditioner",
                                     "KSPFGMRESSetModifyPC", &isSet));
    if (isSet) modifier_ = {};
    check(PetscOptionsBoolGroupEnd("-ksp_fgmres_modifypcksp", "Vary a preconditioner of type ksp",
                                   "KSPFGMRESSetModifyPC", &isSet));
    if (isSet) modifier_ = {PcModifier::variesKsp};
  }

  void release() override { check(modifier_.destroyContext()); }

  static PetscErrorCode setModifier(KSP ksp, PcModifier::Function function, void* context,
                                    PcModifier::Destroy destroy) {
    return guarded([&] {
      static_cast<FgmresType&>(of(ksp)).modifier_ = {function ? function : PcModifier::noChange,
                                                     context, destroy};
    });
  }

  PcModifier modifier_;
};

Listed<FgmresType> fgmresListing(KSPPIPEFGMRESGPU, KSPFGMRES);

}  // namespace
}  // namespace pipegpu
