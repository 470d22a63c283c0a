#include "petsc/pc/cycle_mirror.hpp"

#include <cmath>

#include "petsc/pc/quick_galerkin.hpp"
#include "petsc/placement.hpp"

namespace pipegpu {
namespace {

// Of what makes a hierarchy another one. New values may come in new coarse matrices.
std::vector<PetscObjectId> idsOf(const MgSources& sources) {
  std::vector<PetscObjectId> ids;
  for (const MgLevel& level : sources.levels) {
    for (PetscObject object : {asObject(level.before), asObject(level.after),
                               asObject(level.interpolation), asObject(level.restriction)}) {
      if (object) ids.push_back(object->id);
    }
  }
  return ids;
}

// A self-scaling Richardson smoother is no polynomial, and gives zeros or NaN.
bool isUsable(const Smoothing& smoothing) {
  return smoothing.polynomial.empty() || std::isnormal(smoothing.polynomial.front());
}

bool areWrittenAlike(const CycleLevel& a, const CycleLevel& b) {
  return a.diagonal == b.diagonal && a.before == b.before && a.after == b.after &&
         a.visits == b.visits;
}

}  // namespace

Obstacle CycleMirror::survey(KSP ksp, Facts facts, const History& history) {
  if (ksp->transpose_solve) return Obstacle::transposedCycle;
  MPI_Comm comm = commOf(ksp);
  Obstacle obstacle = onAllRanks(comm, [&] { return findLevels(ksp->pc, sources_); });
  if (obstacle != Obstacle::none) return levels_.clear(), obstacle;

  if (!ranks_) ranks_ = std::make_shared<MpiRanks>(comm);
  onAllRanks(comm, [&] { followHierarchy(ksp); });
  obstacle = setUpLevels(sources_);
  struct SetUp {
    Obstacle obstacle;
    Any coarseSolverVaries;
  };
  const SetUp levels = onAllRanks(comm, [&] {
    return SetUp{obstacle, !sources_.hasPlainCoarseSolver};
  });
  if (levels.obstacle != Obstacle::none) return levels.obstacle;
  coarse_->setPlain(!levels.coarseSolverVaries);

  struct Findings {
    Obstacle obstacle;
    Any hasNewMatrices;
  };
  obstacle = surveyRelaxations();
  const Findings found = onAllRanks(comm, [&] {
    if (check_.hasNeverAgreed()) obstacle = std::max(obstacle, Obstacle::differs);
    return Findings{std::max(obstacle, surveySmoothers()), hasNewMatrices()};
  });
  facts.pcHasNewValues = found.hasNewMatrices;
  obstacle = std::max(found.obstacle, decide(facts, history).preconditioner);
  if (obstacle == Obstacle::none && found.hasNewMatrices)
    ranks_->together([&] { followMatrices(); });
  return obstacle;
}

void CycleMirror::followHierarchy(KSP ksp) {
  if (!levels_.empty() && objects_ == idsOf(sources_)) return;
  objects_ = idsOf(sources_);
  levels_.clear();
  written_.clear();
  check_.forget();
  coarse_.emplace(ksp->pc, sources_.levels.back().before);
  host_ = hostBeside(*devices().open(placementOf(asObject(ksp)).request, false)).shared_from_this();
  levels_.resize(sources_.levels.size() - 1);
}

Obstacle CycleMirror::surveyRelaxations() {
  Obstacle obstacle = Obstacle::none;
  for (std::size_t index = 0; index < levels_.size(); ++index) {
    Level& level = levels_[index];
    const MgLevel& given = sources_.levels[index];
    if (!level.before) level.before.emplace(given.before);
    if (!level.after && given.after != given.before) level.after.emplace(given.after);
    obstacle = std::max(obstacle, level.before->survey());
    if (level.after) obstacle = std::max(obstacle, level.after->survey());
    if (obstacle == Obstacle::smoother && sources_.culpritLevel < 0)
      sources_.blame(obstacle, levels_.size() - index, asObject(given.before->pc)->type_name);
  }
  return obstacle;
}

Obstacle CycleMirror::surveySmoothers() {
  Obstacle obstacle = Obstacle::none;
  for (std::size_t index = 0; index < levels_.size(); ++index) {
    Level& level = levels_[index];
    const MgLevel& given = sources_.levels[index];
    obstacle = std::max(obstacle, level.before->readDiagonal());
    level.smoothAfter =
        level.smoothBefore = {polynomials_.of(given.before), !given.before->guess_zero};
    if (level.after) {
      obstacle = std::max(obstacle, level.after->readDiagonal());
      level.smoothAfter = {polynomials_.of(given.after), !given.after->guess_zero};
      const std::vector<Real>*first = level.before->diagonal(), *second = level.after->diagonal();
      if (first && second ? *first != *second : first != second)
        obstacle = std::max(obstacle, Obstacle::smoother);
    }
    if (!isUsable(level.smoothBefore) || !isUsable(level.smoothAfter))
      obstacle = std::max(obstacle, Obstacle::smoother);
  }
  return obstacle;
}

bool CycleMirror::hasNewMatrices() const {
  return !std::equal(levels_.begin(), levels_.end(), sources_.levels.begin(),
                     [](const Level& level, const MgLevel& given) {
                       return level.matrix.rows && level.matrix.rows->isCurrent(given.matrix) &&
                              level.interpolation.rows->isCurrent(given.interpolation) &&
                              level.restriction.rows->isCurrent(given.restriction);
                     });
}

void CycleMirror::followMatrices() {
  const auto fresh = [&] { return std::make_shared<MatRows>(*host_, ranks_); };
  for (std::size_t index = 0; index < levels_.size(); ++index) {
    Level& level = levels_[index];
    const MgLevel& given = sources_.levels[index];
    if (!level.matrix.rows) {
      level.interpolation.rows = fresh();
      level.restriction.rows =
          given.restriction == given.interpolation ? level.interpolation.rows : fresh();
      level.matrix.rows = fresh();
    }
    level.interpolation.isTransposed = given.interpolation->rmap->N != given.matrix->rmap->N;
    level.restriction.isTransposed = given.restriction->cmap->N != given.matrix->rmap->N;

    for (const auto& [copy, matrix] : {std::pair(&level.matrix, given.matrix),
                                       std::pair(&level.interpolation, given.interpolation),
                                       std::pair(&level.restriction, given.restriction)}) {
      copy->rows->follow(matrix);
    }
  }
}

void CycleMirror::place(Copy& copy, const Relaxation* scaling) {
  const RankRows& rows = copy.rows->rows();
  const std::vector<Real>* scales = scaling ? scaling->diagonal() : nullptr;
  const std::array<std::int64_t, 2> values = {copy.rows->valuesVersion(),
                                              scales ? scaling->diagonalVersion() : 0};
  if (copy.pattern != copy.rows->patternVersion() ||
      &copy.placed->local.device() != device_.get()) {
    copy.placed.reset();
    copy.pattern = 0;
  } else if (copy.values == values) {
    return;
  }
  written_.clear();
  copy.values = {};
  const BlockMatrix transposed =
      copy.isTransposed ? transposeBlocks(*host_, rows.local) : BlockMatrix();
  const BlockView& matrix = copy.isTransposed ? transposed : rows.local;
  if (!copy.placed) {
    copy.placed.emplace(
        *device_, *host_, matrix, rows.neighbours,
        copy.isTransposed ? LevelOperator::Ghosts::rows : LevelOperator::Ghosts::columns);
    copy.pattern = copy.rows->patternVersion();
  }
  copy.placed->local.setValues(matrix, scales ? scales->data() : nullptr, STORES_REALS);
  copy.values = values;
}

Mirror::Prepared CycleMirror::prepare(KSP /*ksp*/, VecBridge& /*bridge*/, Device& device,
                                      bool /*mayReorderSolve*/) {
  // The copies on the last device need it until they are replaced.
  const std::shared_ptr<Device> before = std::exchange(device_, device.shared_from_this());
  bool needsCheck = check_.isDue();
  std::vector<CycleLevel> described(sources_.levels.size());
  for (std::size_t index = 0; index < levels_.size(); ++index) {
    Level& level = levels_[index];
    place(level.matrix, &*level.before);
    place(level.interpolation, nullptr);
    place(level.restriction, nullptr);
    needsCheck |= level.before->prepare(device);
    if (level.after) needsCheck |= level.after->prepare(device);
    level.smoothBefore.applied = level.before->applied();
    level.smoothAfter.applied = level.last().applied();

    static const Real noRows = 1;
    const std::vector<Real>* diagonal = level.before->diagonal();
    described[index] = {level.matrix.placed->local.rows(),
                        &*level.matrix.placed,
                        &*level.interpolation.placed,
                        &*level.restriction.placed,
                        !diagonal           ? nullptr
                        : diagonal->empty() ? &noRows
                                            : diagonal->data(),
                        nullptr,
                        level.smoothBefore,
                        level.smoothAfter,
                        sources_.levels[index].visits};
  }
  if (coarse_->prepare(device, ranks_)) written_.clear();
  described.back().rows = static_cast<int>(sources_.levels.back().matrix->rmap->n);
  described.back().inverse = coarse_->inverse();
  described.back().before = {{1}, false, coarse_->applied()};

  if (writtenRepeats_ != sources_.repeats ||
      !std::equal(described.begin(), described.end(), written_.begin(), written_.end(),
                  areWrittenAlike)) {
    written_.clear();
    writeCycle(program_, device, described, writtenRepeats_ = sources_.repeats);
    written_ = std::move(described);
  }
  return {&program_, needsCheck};
}

Obstacle CycleMirror::load(KSP ksp, VecBridge& bridge, bool anyRankNeedsCheck) {
  for (Level& level : levels_) {
    if (!level.before->load(anyRankNeedsCheck) ||
        (level.after && !level.after->load(anyRankNeedsCheck)))
      return Obstacle::smoother;
  }
  coarse_->load(*device_);
  // The coarse levels amplify the rounding of the fine ones' residuals, by up to about sqrt(rows).
  constexpr Real rounding = sizeof(Real) == sizeof(float) ? 1e-2 : 1e-5;
  const Obstacle obstacle =
      check_.isDue() ? check_.run(ksp, bridge, {&program_, rounding}) : Obstacle::none;
  if (obstacle != Obstacle::none) return obstacle;
  for (std::size_t index = 0; index < levels_.size(); ++index) {
    const MgLevel& given = sources_.levels[index];
    quickenGalerkin(sources_.levels[index + 1].matrix, given.matrix, given.interpolation,
                    levels_[index].matrix.rows, levels_[index].interpolation.rows);
  }
  return Obstacle::none;
}

ApplicationCost CycleMirror::cost() const {
  ApplicationCost cost;
  int visits = sources_.repeats;
  for (std::size_t index = 0; index < levels_.size(); visits *= sources_.levels[index++].visits) {
    const Level& level = levels_[index];
    const auto steps = static_cast<int>(level.smoothBefore.polynomial.size() +
                                        level.smoothAfter.polynomial.size());
    const ApplicationCost relaxation = level.before->cost();
    const auto entriesOf = [](const Copy& copy) {
      return static_cast<double>(entryCount(copy.rows->rows().local));
    };
    cost.launches += visits * (2 + steps * (1 + relaxation.launches));
    cost.serialEntries +=
        visits * steps *
        (1.0 * level.matrix.rows->longestRow() / TILE_ROWS + relaxation.serialEntries);
    cost.entries += visits * (steps * (entriesOf(level.matrix) + relaxation.entries) +
                              entriesOf(level.interpolation) + entriesOf(level.restriction));
  }
  return cost;
}

std::string CycleMirror::culprit() const {
  if (sources_.culpritLevel < 0) return sources_.culpritType;
  return "level " + std::to_string(sources_.culpritLevel) + " has " + sources_.culpritType;
}

std::string CycleMirror::describe() const {
  return "a cycle of " + std::to_string(levels_.size() + 1) + " levels in " +
         std::to_string(program_.launches()) + " steps and " +
         std::to_string(program_.exchanges()) + " exchanges; the coarse solve is " +
         (coarse_->inverse() ? "a dense product" : "PETSc's");
}

}  // namespace pipegpu
