#include "petsc/patches/consumers.hpp"

#include "petsc/patches/parent_name.hpp"
#include "petsc/patches/routine.hpp"

namespace pipegpu {
namespace {

// Each kind of consumer says where it is registered, and which operation looks at which matrix.
struct PcSetUp {
  static PetscFunctionList& registry() { return PCList; }
  static auto& operation(PC pc) { return pc->ops->setup; }
  static Mat matrix(PC pc) { return pc->pmat; }
};

// Aggregation takes subclasses, and hands the type on to its coarse levels.
struct ClassicalGamg : PcSetUp {
  static Mat matrix(PC pc) {
    // PCGAMGGetType() may point into a stack frame that is gone.
    PetscErrorCode (*setter)(PC, PCGAMGClassicalType) = nullptr;
    check(PetscObjectQueryFunction(asObject(pc), "PCGAMGClassicalSetType_C", &setter));
    return setter ? pc->pmat : nullptr;
  }
};

struct Colouring {
  static PetscFunctionList& registry() { return MatColoringList; }
  static auto& operation(MatColoring colouring) { return colouring->ops->apply; }
  static Mat matrix(MatColoring colouring) { return colouring->mat; }
};

struct Coarsener {
  static PetscFunctionList& registry() { return MatCoarsenList; }
  static auto& operation(MatCoarsen coarsener) { return coarsener->ops->apply; }
  static Mat matrix(MatCoarsen coarsener) { return coarsener->graph; }
};

template <class Kind, const char* type, class Handle, class... Arguments>
void showParentName() {
  static PetscErrorCode (*stockCreate)(Handle) = nullptr;
  static PetscErrorCode (*stockOperation)(Handle, Arguments...) = nullptr;
  static constexpr auto operation = [](Handle consumer, Arguments... arguments) {
    return guarded([&] {
      const ParentName name(Kind::matrix(consumer));
      check(stockOperation(consumer, arguments...));
    });
  };
  PetscErrorCode (*const create)(Handle) = [](Handle consumer) {
    return guarded([&] {
      check(stockCreate(consumer));
      stockOperation = std::exchange(Kind::operation(consumer), operation);
    });
  };
  stockCreate = replaceCreator(Kind::registry(), type, create);
}

constexpr char ilu[] = PCILU, cp[] = PCCP, tfs[] = PCTFS, gamg[] = PCGAMG;
constexpr char jp[] = MATCOLORINGJP, greedy[] = MATCOLORINGGREEDY, hem[] = MATCOARSENHEM;

}  // namespace

void showParentNameToConsumers() {
  check(MatInitializePackage());
  check(PCInitializePackage());
  showParentName<PcSetUp, ilu, PC>();  // it would turn a nonzero shift into one in blocks
  showParentName<PcSetUp, cp, PC>();
  showParentName<PcSetUp, tfs, PC>();
  showParentName<ClassicalGamg, gamg, PC>();
  showParentName<Colouring, jp, MatColoring, ISColoring*>();
  showParentName<Colouring, greedy, MatColoring, ISColoring*>();
  showParentName<Coarsener, hem, MatCoarsen>();
}

}  // namespace pipegpu
