#include "petsc/pc/ilu_type.hpp"

#include <algorithm>

#include "petsc/logging.hpp"
#include "petsc/pc/factor_copy.hpp"
#include "petsc/pc/own_type.hpp"
#include "petsc/placement.hpp"
#include "petsc/vectors.hpp"
#include "preconditioners/colouring.hpp"

namespace pipegpu {
namespace {

// What a set-up leaves
struct Factorisation {
  // The block in the colours' order. Given an ordering instead, PETSc's symbolic factorisation
  // takes a time that is quadratic in the length of a row.
  OwnedPattern pattern;
  std::vector<int> origins;
  std::vector<Real> values;
  OwnedMat coloured;
  OwnedMat factor;
  OwnedVec in, out;
  Ordering ordering;
  int colours = 0;
  MatWatch watch;
  PetscReal levels = 0;
  FactorSources sources;
  FactorCopy copy;
  Buffer stagedIn, stagedOut;
};

class IluType {
 public:
  static constexpr const char* attachmentName = "pipegpu_ilu";
  static IluType& of(PC pc) { return *findAttachment<IluType>(asObject(pc)); }

  explicit IluType(PC pc) : pc_(pc) {
    check(MatFactorInfoInitialize(&settings));
    settings.fill = 1;
    settings.dt = settings.dtcount = settings.dtcol = static_cast<PetscReal>(PETSC_DEFAULT);
    settings.shifttype = static_cast<PetscReal>(MAT_SHIFT_NONE);
    settings.shiftamount = settings.zeropivot = 100 * PETSC_MACHINE_EPSILON;
  }

  void reset() { done.reset(); }

  void setUp() {
    pc_->failedreason = PC_NOERROR;
    pc_->failedreason = onAllRanks(commOf(pc_), [&] {
      try {
        factorise();
      } catch (...) {
        done.reset();
        throw;
      }
      return pc_->failedreason;
    });
  }

  void apply(bool transposed, Vec in, Vec out) {
    require(done.has_value(), "pipeilu-gpu could not be set up");
    const DeviceRequest& request = placementOf(asObject(pc_)).request;
    const bool wantsDevice = residenceOf(in) == Residence::cuda || request.isNamed();
    FactorSources& sources = done->sources;
    if (!wantsDevice || findFactors(pc_, transposed, sources) != Obstacle::none ||
        sources.blocks.empty()) {
      return applyOnHost(transposed, in, out);
    }

    const TrapsOff noTraps;
    const std::shared_ptr<Device> device = devices().open(request, true);
    done->copy.follow(sources);
    if (done->copy.survey() != Obstacle::none) return applyOnHost(transposed, in, out);
    done->copy.place(device, false);
    LentVector::reserve(*device, in, done->stagedIn);
    LentVector::reserve(*device, out, done->stagedOut);
    WorkScope work(Activity::product, *device);
    const LentVector source(*device, in, Access::read, done->stagedIn);
    LentVector target(*device, out, Access::overwrite, done->stagedOut);
    done->copy.applyUnordered({source.memory()}, {target.memory()});
    target.publish();
    device->throwIfFailed();
    work.finish(2 * done->copy.cost().entries);
  }

  void applyOnHost(bool transposed, Vec in, Vec out) {
    // An empty rank too must raise the state of `out`, or it would skip the next norm's all-reduce.
    const VecArray source(in, Access::read), target(out, Access::overwrite);
    if (!done->factor) return;
    const Ordering& rows = done->ordering;
    {
      const VecArray given(done->in, Access::overwrite);
      for (std::size_t at = 0; at < rows.size(); ++at) given.data()[at] = source.data()[rows[at]];
    }
    check((transposed ? MatSolveTranspose : MatSolve)(done->factor, done->in, done->out));
    const VecArray solved(done->out, Access::read);
    for (std::size_t at = 0; at < rows.size(); ++at) target.data()[rows[at]] = solved.data()[at];
  }

  void view(PetscViewer viewer) const {
    check(PetscViewerASCIIPrintf(
        viewer, "  ILU(%d) of each rank's diagonal block, in a multi-colour order\n",
        static_cast<int>(settings.levels)));
    check(PetscViewerASCIIPrintf(viewer, "  tolerance for zero pivot %g, shift %s\n",
                                 static_cast<double>(settings.zeropivot),
                                 MatFactorShiftTypes[static_cast<int>(settings.shifttype)]));
    if (!done || !done->factor) return;
    check(PetscViewerASCIIPrintf(viewer, "  on the first rank: %d colours, %.0f entries\n",
                                 done->colours, localEntries(done->factor)));
  }

  MatFactorInfo settings;
  std::optional<Factorisation> done;

 private:
  // From `converted`, unless it is plain AIJ
  Mat plainBlock(OwnedMat& converted) const {
    Mat matrix = pc_->pmat;
    requireSquareEntries(matrix, PCPIPEILUGPU);
    Mat block = RankBlocks::of(matrix).diagonal;
    if (hasType(block, MATSEQAIJ) || hasType(block, MATSEQAIJPIPEGPU)) return block;
    check(MatConvert(block, MATSEQAIJ, MAT_INITIAL_MATRIX, converted.out()));
    return converted;
  }

  void factorise() {
    if (!done) done.emplace();
    OwnedMat converted;
    Mat block = plainBlock(converted);
    if (block->rmap->n == 0) return done.emplace(), void();
    const HeldBlock held(block);
    if (done->watch.poll(pc_->pmat, *devices().host()) == Change::pattern ||
        done->levels != settings.levels)
      factoriseSymbolically(commOf(block), held.storage().blocks);
    done->levels = settings.levels;
    const Real* const values = held.values();
    std::transform(done->origins.begin(), done->origins.end(), done->values.begin(),
                   [&](int origin) { return values[origin]; });
    check(MatSetErrorIfFailure(done->coloured, pc_->erroriffailure));
    check(MatFactorClearError(done->factor));
    check(MatLUFactorNumeric(done->factor, done->coloured, &settings));
    pc_->failedreason = static_cast<PCFailedReason>(Mat { done->factor } -> factorerrortype);
  }

  void factoriseSymbolically(MPI_Comm comm, const Pattern& pattern) {
    for (int row = 0; row < pattern.rows; ++row) {
      if (std::count(pattern.row(row), pattern.row(row + 1), row) > 0) continue;
      throw Error(Error::Cause::badArgument, "pipeilu-gpu: the matrix is missing diagonal entry " +
                                                 std::to_string(pc_->pmat->rmap->rstart + row));
    }
    Factorisation& made = *done;
    made.coloured = {};
    made.ordering = orderByColour(pattern, &made.colours);
    made.pattern = reorder(pattern, made.ordering, true, made.origins, *devices().host());
    made.values.resize(made.origins.size());
    check(MatCreateSeqAIJWithArrays(comm, pattern.rows, pattern.rows,
                                    reinterpret_cast<PetscInt*>(made.pattern.rowStarts.data()),
                                    reinterpret_cast<PetscInt*>(made.pattern.columnIndices.data()),
                                    made.values.data(), made.coloured.out()));
    Owned<IS, ISDestroy> natural;
    check(ISCreateStride(comm, pattern.rows, 0, 1, natural.out()));
    check(ISSetIdentity(natural));
    check(MatGetFactor(made.coloured, MATSOLVERPETSC, MAT_FACTOR_ILU, made.factor.out()));
    check(MatILUFactorSymbolic(made.factor, made.coloured, natural, natural, &settings));
    check(MatCreateVecs(made.coloured, made.in.out(), made.out.out()));
  }

  PC pc_;
};

template <class Value, PetscReal MatFactorInfo::*field>
PetscErrorCode setField(PC pc, Value value) {
  return guarded([&] {
    const bool isDefault =
        field == &MatFactorInfo::shiftamount && value == static_cast<Value>(PETSC_DECIDE);
    require(isDefault || value >= 0, "A setting of pipeilu-gpu must not be negative");
    IluType::of(pc).settings.*field =
        isDefault ? 100 * PETSC_MACHINE_EPSILON : static_cast<PetscReal>(value);
  });
}

constexpr auto setLevels = setField<PetscInt, &MatFactorInfo::levels>;
constexpr auto setShiftType = setField<MatFactorShiftType, &MatFactorInfo::shifttype>;
constexpr auto setShiftAmount = setField<PetscReal, &MatFactorInfo::shiftamount>;
constexpr auto setZeroPivot = setField<PetscReal, &MatFactorInfo::zeropivot>;

void composeSetters(PC pc, bool isOn) {
  const auto compose = [&](const char* name, auto* setter) {
    check(PetscObjectComposeFunction(asObject(pc), name, isOn ? setter : nullptr));
  };
  compose("PCFactorSetLevels_C", setLevels);
  compose("PCFactorSetShiftType_C", setShiftType);
  compose("PCFactorSetShiftAmount_C", setShiftAmount);
  compose("PCFactorSetZeroPivot_C", setZeroPivot);
}

PetscErrorCode setFromOptions(PC pc, OptionItems PetscOptionsObject) {
  const MatFactorInfo& settings = IluType::of(pc).settings;
  auto levels = static_cast<PetscInt>(settings.levels),
       shift = static_cast<PetscInt>(settings.shifttype);
  PetscReal amount = settings.shiftamount, zeroPivot = settings.zeropivot;
  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, "pipeilu-gpu options");
  PetscCall(PetscOptionsInt("-pc_factor_levels", "Levels of fill", "PCFactorSetLevels", levels,
                            &levels, nullptr));
  PetscCall(PetscOptionsEList("-pc_factor_shift_type", "What to do about a zero pivot",
                              "PCFactorSetShiftType", MatFactorShiftTypes, MAT_SHIFT_INBLOCKS + 1,
                              MatFactorShiftTypes[shift], &shift, nullptr));
  PetscCall(PetscOptionsReal("-pc_factor_shift_amount", "What a shift adds to the diagonal",
                             "PCFactorSetShiftAmount", amount, &amount, nullptr));
  PetscCall(PetscOptionsReal("-pc_factor_zeropivot", "A pivot this small counts as zero",
                             "PCFactorSetZeroPivot", zeroPivot, &zeroPivot, nullptr));
  PetscCall(setLevels(pc, levels));
  PetscCall(setShiftType(pc, static_cast<MatFactorShiftType>(shift)));
  PetscCall(setShiftAmount(pc, amount));
  PetscCall(setZeroPivot(pc, zeroPivot));
  PetscCall(guarded([&] { setPlacementFromOptions(asObject(pc), PetscOptionsObject); }));
  PetscOptionsHeadEnd();
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode createIluType(PC created) {
  installOperations<IluType>(created);
  created->ops->setfromoptions = setFromOptions;
  created->ops->destroy = [](PC pc) {
    return guarded([&] { composeSetters(pc, false), detach<IluType>(asObject(pc)); });
  };
  return guarded([&] {
    attach(asObject(created), std::make_unique<IluType>(created));
    composeSetters(created, true);
    placementOf(asObject(created));
  });
}

}  // namespace

void registerIluType() { check(PCRegister(PCPIPEILUGPU, createIluType)); }

FactorSource factorOfIluType(PC pc) {
  const std::optional<Factorisation>& done = IluType::of(pc).done;
  require(done.has_value(), "pipeilu-gpu could not be set up");
  return {done->factor, 1, &done->ordering};
}

void applyIluTypeOnHost(PC pc, bool transposed, Vec in, Vec out) {
  IluType::of(pc).applyOnHost(transposed, in, out);
}

}  // namespace pipegpu
