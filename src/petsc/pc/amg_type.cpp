#include "petsc/pc/amg_type.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "petsc/logging.hpp"
#include "petsc/mat/mat_rows.hpp"
#include "petsc/mat/survey.hpp"
#include "petsc/pc/host_operator.hpp"
#include "petsc/pc/near_null_space.hpp"
#include "petsc/pc/own_type.hpp"
#include "petsc/placement.hpp"
#include "petsc/vectors.hpp"
#include "policy/wear.hpp"
#include "preconditioners/multigrid/block_kinds.hpp"
#include "preconditioners/multigrid/hierarchy.hpp"
#include "preconditioners/multigrid/row_weights.hpp"

namespace pipegpu {
namespace {

class AmgType {
 public:
  static constexpr const char* attachmentName = "pipegpu_amg";
  static AmgType& of(PC pc) { return *findAttachment<AmgType>(asObject(pc)); }

  explicit AmgType(PC pc) : pc_(pc) {}

  void reset() { hierarchy_.reset(), derived_.reset(), rows_.reset(), matrix_ = {}; }

  void setUp() { setUpFrom(OwnedMat::sharing(pc_->pmat)); }

  void setUpFrom(OwnedMat matrix) {
    const TrapsOff noTraps;
    pc_->failedreason = PC_NOERROR;
    if (!ranks_) ranks_ = std::make_shared<MpiRanks>(commOf(pc_));
    try {
      if (!hierarchy_ || wear_.hasGoneBad()) fieldsApart_ = findFieldsApart(pc_, matrix);
      ranks_->together([&] { coarsen(matrix); });
    } catch (...) {
      reset();
      throw;
    }
    matrix_ = std::move(matrix);
    if (hierarchy_) return;
    pc_->failedreason = PC_FACTOR_OTHER;
    require(!pc_->erroriffailure, "pipeamg-gpu: the matrix has entries that are not finite");
  }

  ApplicationCost survey(bool transposed) {
    require(hierarchy_.has_value(), "pipeamg-gpu could not be set up");
    if (transposed && !hierarchy_->hasTranspose()) {
      needsOwnValues_ = true;
      if (ranks_->any(!hasValuesOfMatrix())) setUpFrom(std::move(matrix_));
      require(hierarchy_.has_value(), "pipeamg-gpu could not be set up");
      ranks_->together([&] { hierarchy_->prepareTranspose(); });
      needsOwnValues_ = false;
    }
    return {(2 + 2 * settings.smoothingSteps) * hierarchy_->depth(), hierarchy_->entriesInCycle(),
            2.0 * settings.smoothingSteps * rows_->longestRow() / TILE_ROWS};
  }

  // Null if the cycle would have to be copied from a matrix that has changed since
  PassProgram* cycleOn(Device& device, bool transposed) {
    const bool canPlace = hierarchy_->hasCycleOn(device, transposed) || hasValuesOfMatrix();
    needsOwnValues_ |= !canPlace;
    return canPlace ? &hierarchy_->cycleOn(device, transposed) : nullptr;
  }

  bool isCompact() const { return hierarchy_->isCompact(); }
  PassProgram* narrowCycleOn(const Device& device) {
    return &device == &hierarchy_->host() ? hierarchy_->narrowCycle() : nullptr;
  }

  void apply(bool transposed, Vec in, Vec out) {
    if (!hierarchy_ && pc_->failedreason != PC_NOERROR) {
      const VecArray target(out, Access::overwrite);
      std::fill_n(target.data(), localSize(out), static_cast<Real>(INFINITY));
      return;
    }
    const TrapsOff noTraps;
    survey(transposed);
    Device* device = nullptr;
    PassProgram* cycle = nullptr;
    onAllRanks(commOf(pc_), [&] {
      device = devices()
                   .open(placementOf(asObject(pc_)).request, residenceOf(in) == Residence::cuda)
                   .get();
      if (!(cycle = cycleOn(*device, transposed)))
        cycle = cycleOn(*(device = &hierarchy_->host()), transposed);
      LentVector::reserve(*device, in, stagedIn_);
      LentVector::reserve(*device, out, stagedOut_);
    });
    WorkScope work(Activity::product, *device);
    const LentVector source(*device, in, Access::read, stagedIn_);
    LentVector target(*device, out, Access::overwrite, stagedOut_);
    cycle->begin({source.memory()}, {target.memory()});
    target.publish();
    device->throwIfFailed();
    work.finish(2 * cycle->entries());
  }

  void view(PetscViewer viewer) const {
    check(PetscViewerASCIIPrintf(
        viewer, "  smoothed aggregation: threshold %g, V-cycle with %d Chebyshev step%s\n",
        static_cast<double>(settings.threshold), settings.smoothingSteps,
        settings.smoothingSteps == 1 ? "" : "s"));
    if (!hierarchy_) return;
    const std::vector<Hierarchy::LevelSize> sizes = hierarchy_->sizes();
    double rows = 0, entries = 0;
    for (const Hierarchy::LevelSize& size : sizes)
      rows += static_cast<double>(size.rows), entries += size.entries;
    check(PetscViewerASCIIPrintf(
        viewer,
        "  %d level%s; complexity: grid %.3f, operator %.3f; coarsened in %d of %d set-ups\n",
        hierarchy_->depth(), sizes.size() == 1 ? "" : "s",
        rows / std::max(1.0, static_cast<double>(sizes[0].rows)),
        entries / std::max(1.0, sizes[0].entries), coarsenings_, setUps_));
    if (lags_ > 0)
      check(
          PetscViewerASCIIPrintf(viewer, "  kept its levels as they were in %d of them\n", lags_));
    for (const Hierarchy::LevelSize& size : sizes) {
      check(PetscViewerASCIIPrintf(
          viewer, "    %lld rows in blocks of %d, %.0f entries, %d rank%s, %s\n", size.rows,
          size.blockSize, size.entries, size.ranks, size.ranks == 1 ? "" : "s",
          size.bound == 0          ? "solved directly"
          : &size == &sizes.back() ? "only smoothed"
                                   : "smoothed"));
    }
    if (const double left = ranks_->total(hierarchy_->entriesAfterThinning()); left > 0)
      check(PetscViewerASCIIPrintf(viewer, "  the cycle thins the second level to %.0f entries\n",
                                   left));
    if (const double bytes = ranks_->total(hierarchy_->bytesInCycle()); bytes > 0)
      check(PetscViewerASCIIPrintf(viewer, "  a cycle streams %.1f MB\n", bytes / 1e6));
    if (hierarchy_->isCompact())
      check(PetscViewerASCIIPrintf(viewer, "  the host stores its matrices in half precision\n"));
    if (fieldsApart_.count > 1) {
      check(PetscViewerASCIIPrintf(viewer, "  of its %d fields, each is taken by itself\n",
                                   fieldsApart_.count));
    }
    if (isWeighted())
      return check(
          PetscViewerASCIIPrintf(viewer, "  its rows are weighted to make it symmetric\n"));
    if (onAllRanks(commOf(pc_), [&] { return !hasUsableEntries(matrix_); })) return;
    if (const Character found = sampleValues(matrix_).character; found != Character::elliptic) {
      check(PetscViewerASCIIPrintf(viewer, "  warning: %s, which this method does not suit\n",
                                   describe(found)));
    }
  }

  void noteSolve(KSP ksp) {
    const TrapsOff noTraps;
    const double digits = std::log10(ksp->rnorm0 / ksp->rnorm);
    if (!hierarchy_) return;
    const bool hasDigits = ksp->normtype != KSP_NORM_NONE && std::isfinite(digits);
    const bool isStale = pc_->pmat == matrix_ && asObject(pc_->pmat)->state != stateAtSetUp(pc_);
    wear_.noteSolve(static_cast<double>(ksp->its), hasDigits ? digits : 0, isStale);
    followsMatrix_ |= isStale && wear_.hasGoneBad();
  }

  // A reused PC that has gone bad once keeps up with its matrix from then on.
  void setUpIfDue() {
    const bool isReused = pc_->reusepreconditioner && !(followsMatrix_ && pc_->pmat == matrix_);
    const Override reuse(pc_->reusepreconditioner, isReused ? PETSC_TRUE : PETSC_FALSE);
    check(PCSetUp(pc_));
  }

  void lendModes(NearNullSpace modes) { lentModes_ = std::move(modes); }

  AmgSettings settings;

  void setCoordinates(PetscInt dimensions, PetscInt count, const PetscReal* values) {
    require(dimensions >= 1 && dimensions <= 3, "Coordinates must have 1, 2 or 3 dimensions");
    std::vector<Real> given(values, values + (values ? count * dimensions : 0));
    require(
        std::all_of(given.begin(), given.end(), [](Real value) { return std::isfinite(value); }),
        "The coordinates must be finite");
    hasNewCoordinates_ |= given != coordinates_.values;
    coordinates_ = {static_cast<int>(dimensions), std::move(given)};
  }

 private:
  bool hasValuesOfMatrix() const { return rows_->isCurrent(matrix_) && !hierarchy_->lags(); }
  bool isWeighted() const { return derived_ && fieldsApart_.count == 1; }

  int agreeOnRowsOfNode(Mat matrix) const {
    if (fieldsApart_.count > 1) return 1;
    Offset agreed = 0;
    for (const Offset own : ranks_->gather(rowsOfNode(matrix))) agreed = std::gcd(agreed, own);
    return std::max(1, static_cast<int>(agreed));
  }

  // The matrix that is coarsened in the place of the Mat's own, if any
  std::optional<WeightedRows> derive(Device& host) const {
    if (fieldsApart_.count == 1) return WeightedRows::of(host, rows_->rows());
    return WeightedRows{withoutCouplings(host, rows_->rows(), fieldsApart_.ofRow), {}};
  }

  NearNullSpace findSpace(Mat matrix, MatNullSpace given, const RankRows& finest) const {
    const auto rows = static_cast<int>(matrix->rmap->n);
    const int size = finest.local.height, declared = static_cast<int>(matrix->rmap->bs);
    if (fieldsApart_.count > 1) return {1, false, {}};
    if (!given && !ranks_->any(lentModes_.count == 0 ||
                               lentModes_.values.size() != std::size_t(rows) * lentModes_.count))
      return lentModes_;
    NearNullSpace space = readNearNullSpace(given, coordinates_, rows, size);
    if (space.isGiven || declared <= MAX_NODE_ROWS) return space;
    return findModalConstant(finest, declared).value_or(space);
  }

  Hierarchy::Outcome refresh(Device& host) {
    if (derived_) {
      std::optional<WeightedRows> fresh = derive(host);
      if (!fresh) return Hierarchy::Outcome::outworn;
      *derived_ = std::move(*fresh);
    }
    const Real mostDrift = std::min(settings.mostDrift, static_cast<Real>(wear_.affordableDrift()));
    if (const auto drift = hierarchy_->lagBehind(ranks_->any(needsOwnValues_) ? 0 : mostDrift)) {
      ++lags_;
      wear_.noteLag(*drift);
      return Hierarchy::Outcome::ready;
    }
    wear_.noteRefresh();
    return hierarchy_->refresh();
  }

  void coarsen(Mat matrix) {
    requireSquareEntries(matrix, PCPIPEAMGGPU);
    Device& host = hostBeside(*devices().open(placementOf(asObject(pc_)).request, false));
    if (ranks_->any(!rows_ || &rows_->host() != &host)) reset(), rows_.emplace(host, ranks_);
    const int size = agreeOnRowsOfNode(matrix);
    const std::int64_t patternBefore = rows_->patternVersion();
    rows_->read(matrix, size, size);
    ++setUps_;

    MatNullSpace space = nearNullSpaceOf(pc_, matrix);
    const PetscObjectId spaceId = space ? asObject(space)->id : 0;
    const bool hasNewSpace =
        std::exchange(spaceId_, spaceId) != spaceId || (!space && hasNewCoordinates_);
    hasNewCoordinates_ = false;
    const bool mayKeep = hierarchy_ && settings.reusesInterpolation && !hasNewSpace &&
                         !wear_.hasGoneBad() && hierarchy_->settings() == settings &&
                         rows_->patternVersion() == patternBefore;
    auto outcome = ranks_->any(!mayKeep) ? Hierarchy::Outcome::outworn : refresh(host);
    if (outcome == Hierarchy::Outcome::outworn) {
      ++coarsenings_;
      wear_ = {};
      hierarchy_.reset();
      derived_ = derive(host);
      const RankRows& finest = derived_ ? derived_->rows : rows_->rows();
      outcome =
          hierarchy_.emplace(host, finest, settings, isWeighted() ? &derived_->weights : nullptr)
              .build(findSpace(matrix, space, finest));
    }
    needsOwnValues_ = false;
    if (outcome != Hierarchy::Outcome::ready) hierarchy_.reset();
  }

  PC pc_;
  OwnedMat matrix_;  // of the last set-up. A reused PC may have been given another since.
  std::shared_ptr<MpiRanks> ranks_;
  std::optional<MatRows> rows_;
  std::optional<WeightedRows> derived_;
  std::optional<Hierarchy> hierarchy_;
  Wear wear_;
  bool followsMatrix_ = false;
  bool needsOwnValues_ = false;  // a cycle waits to be placed, which levels that lag do not allow
  FieldsApart fieldsApart_;
  NearNullSpace lentModes_;
  PetscObjectId spaceId_ = 0;
  Coordinates coordinates_;
  bool hasNewCoordinates_ = false;
  int setUps_ = 0, coarsenings_ = 0, lags_ = 0;
  Buffer stagedIn_, stagedOut_;
};

class AmgMirror final : public Mirror, public Operator {
 public:
  Obstacle survey(KSP ksp, Facts facts, const History& /*history*/) override {
    if (ksp->pc->failedreason != PC_NOERROR) return Obstacle::failed;
    AmgType& type = AmgType::of(ksp->pc);
    cost_ = type.survey(ksp->transpose_solve);
    wantsNarrow_ = facts.bearsFloatVectors && !ksp->transpose_solve && type.isCompact();
    return Obstacle::none;
  }
  ApplicationCost cost() const override { return cost_; }
  // A rank that cannot have the narrow cycle asks for a check, in which all give it up.
  Prepared prepare(KSP ksp, VecBridge& bridge, Device& device, bool /*mayReorderSolve*/) override {
    cycle_ = wantsNarrow_ ? AmgType::of(ksp->pc).narrowCycleOn(device) : nullptr;
    const bool lacksNarrow = wantsNarrow_ && !cycle_;
    if (!cycle_) takeWideCycle(ksp, bridge, device);
    return {this, lacksNarrow};
  }
  Obstacle load(KSP ksp, VecBridge& bridge, bool anyRankNeedsCheck) override {
    if (anyRankNeedsCheck)
      onAllRanks(commOf(ksp), [&] { takeWideCycle(ksp, bridge, bridge.device()); });
    return Obstacle::none;
  }
  const char* whereItRuns() const override {
    return wantsNarrow_ ? "the cycle runs in the kernels, on floats"
                        : "the cycle runs in the kernels";
  }

  PendingProduct begin(Vector x, Vector y) override { return cycle_->begin(x, y); }
  bool onlyLaunches() const override { return cycle_->onlyLaunches(); }

 private:
  void takeWideCycle(KSP ksp, VecBridge& bridge, Device& device) {
    wantsNarrow_ = false;
    cycle_ = AmgType::of(ksp->pc).cycleOn(device, ksp->transpose_solve);
    if (cycle_) return;
    cycle_ = &onHost_.emplace(ksp, bridge, [](KSP own, VecBridge& /*bridge*/, Vec in, Vec out) {
      AmgType::of(own->pc).apply(own->transpose_solve, in, out);
    });
  }

  ApplicationCost cost_;
  bool wantsNarrow_ = false;
  Operator* cycle_ = nullptr;
  std::optional<HostOperator> onHost_;
};

// Like PETSc's own setters, it does nothing to a PC of another type.
template <class Change>
PetscErrorCode changeSettings(PC pc, bool isValid, const char* demand, Change change) {
  return guarded([&] {
    require(pc && asObject(pc)->classid == PC_CLASSID, "The object must be a PC");
    require(isValid, demand);
    if (hasType(pc, PCPIPEAMGGPU)) change(AmgType::of(pc).settings);
  });
}

PetscErrorCode setAmgFromOptions(PC pc, OptionItems PetscOptionsObject) {
  const AmgSettings& settings = AmgType::of(pc).settings;
  PetscReal threshold = settings.threshold, drift = settings.mostDrift;
  PetscInt steps = settings.smoothingSteps, rows = settings.coarseRows;
  PetscBool reuses = settings.reusesInterpolation ? PETSC_TRUE : PETSC_FALSE;
  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, "pipeamg-gpu options");
  PetscCall(PetscOptionsReal("-pc_pipeamg_threshold", "A strong entry's share of its row's largest",
                             "PCPipeAMGSetThreshold", threshold, &threshold, nullptr));
  PetscCall(PetscOptionsInt("-pc_pipeamg_smoothing_steps", "Chebyshev steps before and after",
                            "PCPipeAMGSetSmoothingSteps", steps, &steps, nullptr));
  PetscCall(PetscOptionsInt("-pc_pipeamg_coarse_rows", "The most rows to solve for directly",
                            "PCPipeAMGSetCoarseRows", rows, &rows, nullptr));
  PetscCall(PetscOptionsBool("-pc_pipeamg_reuse_interpolation", "Keep it for as long as it fits",
                             "PCPipeAMGSetReuseInterpolation", reuses, &reuses, nullptr));
  PetscCall(PetscOptionsReal("-pc_pipeamg_max_drift", "Of new values that may keep the old levels",
                             "PCPipeAMGSetMaxDrift", drift, &drift, nullptr));
  PetscCall(PCPipeAMGSetThreshold(pc, threshold));
  PetscCall(PCPipeAMGSetMaxDrift(pc, drift));
  PetscCall(PCPipeAMGSetSmoothingSteps(pc, steps));
  PetscCall(PCPipeAMGSetCoarseRows(pc, rows));
  PetscCall(PCPipeAMGSetReuseInterpolation(pc, reuses));
  PetscCall(guarded([&] { setPlacementFromOptions(asObject(pc), PetscOptionsObject); }));
  PetscOptionsHeadEnd();
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode setCoordinates(PC pc, PetscInt dimensions, PetscInt count, PetscReal* values) {
  return guarded([&] {
    onAllRanks(commOf(pc), [&] { AmgType::of(pc).setCoordinates(dimensions, count, values); });
  });
}

PetscErrorCode createAmgType(PC created) {
  installOperations<AmgType>(created);
  created->ops->setfromoptions = setAmgFromOptions;
  created->ops->setuponblocks = [](PC pc) {
    return guarded([&] { AmgType::of(pc).setUpIfDue(); });
  };
  created->ops->postsolve = [](PC pc, KSP ksp, Vec /*b*/, Vec /*x*/) {
    return guarded([&] { AmgType::of(pc).noteSolve(ksp); });
  };
  created->ops->destroy = [](PC pc) {
    return guarded([&] {
      check(PetscObjectComposeFunction(asObject(pc), "PCSetCoordinates_C", nullptr));
      detach<AmgType>(asObject(pc));
    });
  };
  return guarded([&] {
    check(PetscObjectComposeFunction(asObject(created), "PCSetCoordinates_C", setCoordinates));
    attach(asObject(created), std::make_unique<AmgType>(created));
    placementOf(asObject(created));
  });
}

}  // namespace

void registerAmgType() { check(PCRegister(PCPIPEAMGGPU, createAmgType)); }

void learnNearNullSpace(PC own, PC other) {
  if (own->dm != other->dm) check(PCSetDM(own, other->dm));
  if (!own->setupcalled) AmgType::of(own).lendModes(modesOfGamg(other));
}

std::unique_ptr<Mirror> makeMirrorOfAmgType() { return std::make_unique<AmgMirror>(); }

}  // namespace pipegpu

using namespace pipegpu;

PetscErrorCode PCPipeAMGSetThreshold(PC pc, PetscReal threshold) {
  return changeSettings(pc, threshold >= 0 && threshold <= 1,
                        "-pc_pipeamg_threshold must be between 0 and 1",
                        [&](AmgSettings& settings) { settings.threshold = threshold; });
}

PetscErrorCode PCPipeAMGSetSmoothingSteps(PC pc, PetscInt steps) {
  return changeSettings(
      pc, steps >= 1 && steps <= 8, "-pc_pipeamg_smoothing_steps must be between 1 and 8",
      [&](AmgSettings& settings) { settings.smoothingSteps = static_cast<int>(steps); });
}

PetscErrorCode PCPipeAMGSetCoarseRows(PC pc, PetscInt rows) {
  return changeSettings(
      pc, rows >= 1 && rows <= 2000, "-pc_pipeamg_coarse_rows must be between 1 and 2000",
      [&](AmgSettings& settings) { settings.coarseRows = static_cast<int>(rows); });
}

PetscErrorCode PCPipeAMGSetReuseInterpolation(PC pc, PetscBool reuse) {
  return changeSettings(pc, true, "",
                        [&](AmgSettings& settings) { settings.reusesInterpolation = reuse; });
}

PetscErrorCode PCPipeAMGSetMaxDrift(PC pc, PetscReal drift) {
  return changeSettings(pc, drift >= 0 && drift <= 0.5,
                        "-pc_pipeamg_max_drift must be between 0 and 0.5",
                        [&](AmgSettings& settings) { settings.mostDrift = drift; });
}
