// pipefgmres-gpu: PETSc's fgmres. A preconditioner that is fused cannot change, and then this is
// GMRES with that preconditioner on the right.
#include "petsc/ksp/gmres.hpp"
#include "petsc/ksp/listing.hpp"

namespace pipegpu {
namespace {

class FgmresType final : public GmresFamily {
 public:
  explicit FgmresType(KSP ksp) : GmresFamily(ksp) {}

 private:
  void declare() override {
    GmresFamily::declare();
    check(PetscObjectQueryFunction(asObject(ksp_), PcModifier::setterName, &setStocksModifier_));
    check(PetscObjectComposeFunction(asObject(ksp_), PcModifier::setterName, setModifier));
  }

  Flexibility flexibility() const override {
    return modifier_.function == PcModifier::noChange ? Flexibility::allowed : Flexibility::used;
  }

  void provideSolver(PcKind /*kind*/, std::unique_ptr<Solver>& solver) const override {
    refuseDiagonalScale();
    refusePaperVariant();
    GmresSettings gmres = checkedSettings();
    gmres.breaksOnDrift = false;
    if (flexibility() == Flexibility::used) gmres.beforeStep = [this](int step) { modify(step); };
    keepOrMake<Gmres>(solver).configure(gmres);
  }

  void modify(int step) const {
    callUsersCode(
        [&] { check(modifier_.function(ksp_, ksp_->its, step, ksp_->rnorm, modifier_.context)); });
  }

  void release() override { check(modifier_.destroyContext()); }

  // A twin that was named destroys the context once. The stock type does so at each reset.
  static PetscErrorCode setModifier(KSP ksp, PcModifier::Function function, void* context,
                                    PcModifier::Destroy destroy) {
    return guarded([&] {
      auto& self = static_cast<FgmresType&>(of(ksp));
      self.modifier_ = {function ? function : PcModifier::noChange, context,
                        self.isNamed_ ? destroy : nullptr};
      check(self.setStocksModifier_(ksp, self.modifier_.function, context,
                                    self.isNamed_ ? nullptr : destroy));
    });
  }

  PcModifier modifier_;
  decltype(&setModifier) setStocksModifier_ = nullptr;
};

Listed<FgmresType> fgmresListing(KSPPIPEFGMRESGPU, KSPFGMRES);

}  // namespace
}  // namespace pipegpu
