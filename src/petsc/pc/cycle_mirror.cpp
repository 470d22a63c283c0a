#include "petsc/pc/cycle_mirror.hpp"

#include <cmath>

#include "petsc/pc/mirror_check.hpp"
#include "petsc/pc/quick_galerkin.hpp"
#include "petsc/placement.hpp"

namespace pipegpu {
namespace {

constexpr unsigned hasNewMatrices = firstFreeBit;
// So many cycles repay a copy of new values.
constexpr int fewestCyclesForCopy = 3;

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

Obstacle CycleMirror::survey(KSP ksp, Mirroring wish, int lastApplications) {
  if (wish == Mirroring::never) return Obstacle::turnedOff;
  if (ksp->pc_side == PC_SYMMETRIC || hasDiagonalScale(ksp->pc)) return Obstacle::symmetricSide;
  if (ksp->transpose_solve) return Obstacle::transposedCycle;
  MPI_Comm comm = commOf(ksp);
  unsigned news = onAllRanks(comm, [&] { return bitOf(findLevels(ksp->pc, sources_)); });
  if (news != 0) return levels_.clear(), firstObstacleIn(news);

  if (!ranks_) ranks_ = std::make_shared<MpiRanks>(comm);
  if (levels_.empty() || objects_ != idsOf(sources_)) {
    objects_ = idsOf(sources_);
    levels_.clear();
    written_.clear();
    standing_ = Standing::unchecked;
    isCautious_ = false;
    coarse_.emplace(sources_.levels.back().before);
    host_ =
        hostBeside(*devices().open(placementOf(asObject(ksp)).request, false)).shared_from_this();
    levels_.resize(sources_.levels.size() - 1);
  }
  const unsigned own = bitOf(setUpLevels(sources_));
  news = onAllRanks(comm, [&] { return own; });
  if (news == 0) news = shareOutcome(comm, surveySmoothers(), nullptr);
  if (firstObstacleIn(news) != Obstacle::none) return firstObstacleIn(news);
  if (news & hasNewMatrices) {
    if (wish == Mirroring::automatic && lastApplications >= 0 &&
        lastApplications < fewestCyclesForCopy) {
      return Obstacle::fewIterations;
    }
    ranks_->together([&] { followMatrices(); });
  }
  return standing_ == Standing::differs ? Obstacle::differs : Obstacle::none;
}

unsigned CycleMirror::surveySmoothers() {
  unsigned news = 0;
  for (std::size_t index = 0; index < levels_.size(); ++index) {
    Level& level = levels_[index];
    const MgLevel& given = sources_.levels[index];
    if (!level.before) level.before.emplace(given.before);
    if (!level.after && given.after != given.before) level.after.emplace(given.after);
    news |= bitOf(level.before->survey());
    level.smoothAfter =
        level.smoothBefore = {polynomials_.of(given.before), !given.before->guess_zero};
    if (level.after) {
      news |= bitOf(level.after->survey());
      level.smoothAfter = {polynomials_.of(given.after), !given.after->guess_zero};
      const std::vector<Real>*first = level.before->diagonal(), *second = level.after->diagonal();
      if (first && second ? *first != *second : first != second) news |= bitOf(Obstacle::smoother);
    }
    if (!isUsable(level.smoothBefore) || !isUsable(level.smoothAfter))
      news |= bitOf(Obstacle::smoother);
    const bool isCurrent = level.matrix.rows && level.matrix.rows->isCurrent(given.matrix) &&
                           level.interpolation.rows->isCurrent(given.interpolation) &&
                           level.restriction.rows->isCurrent(given.restriction);
    if (!isCurrent) news |= hasNewMatrices;
  }
  return news;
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
  const std::array<std::int64_t, 3> values = {copy.rows->valuesVersion(),
                                              scales ? scaling->diagonalVersion() : 0, isCautious_};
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
  copy.placed->local.setValues(matrix, scales ? scales->data() : nullptr, !isCautious_);
  copy.values = values;
}

bool CycleMirror::prepare(Device& device) {
  const std::shared_ptr<Device> before = std::exchange(device_, device.shared_from_this());
  bool needsCheck = standing_ != Standing::agrees;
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
  if (coarse_->prepare(device, ranks_, !isCautious_)) written_.clear();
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
  return needsCheck;
}

Obstacle CycleMirror::confirm(KSP ksp, bool anyRankNeedsCheck) {
  for (Level& level : levels_) {
    if (!level.before->load(anyRankNeedsCheck) ||
        (level.after && !level.after->load(anyRankNeedsCheck)))
      return Obstacle::smoother;
  }
  coarse_->load(*device_);
  if (standing_ == Standing::unchecked) {
    const Obstacle obstacle = checkAgainstPetsc(ksp);
    if (obstacle == Obstacle::differs) standing_ = Standing::differs;
    if (obstacle != Obstacle::none) return obstacle;
    standing_ = Standing::agrees;
  }
  for (std::size_t index = 0; index < levels_.size(); ++index) {
    const MgLevel& given = sources_.levels[index];
    quickenGalerkin(sources_.levels[index + 1].matrix, given.matrix, given.interpolation,
                    levels_[index].matrix.rows, levels_[index].interpolation.rows);
  }
  return Obstacle::none;
}

// The coarse levels amplify the rounding of the fine ones' residuals, by up to about sqrt(rows).
Obstacle CycleMirror::checkAgainstPetsc(KSP ksp) {
  constexpr Real roundingOfFloats = 1e-3, rounding = sizeof(Real) == sizeof(float) ? 1e-2 : 1e-5;
  MirrorCheck reference(ksp);
  const auto compare = [&] {
    onAllRanks(commOf(ksp), [&] { return reference.prepare(*device_), 0U; });
    return onAllRanks(commOf(ksp), [&] {
      const Real difference = reference.differenceOf(program_, nullptr);
      if (!std::isfinite(reference.error())) return bitOf(Obstacle::failed);
      return difference <= (isCautious_ ? rounding : roundingOfFloats) ? 0U
                                                                       : bitOf(Obstacle::differs);
    });
  };
  if (const unsigned news = compare(); news == 0 || isCautious_) return firstObstacleIn(news);
  isCautious_ = true;
  onAllRanks(commOf(ksp), [&] { return prepare(*device_), 0U; });
  return firstObstacleIn(compare());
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

std::string CycleMirror::describe() const {
  const bool storesFloats =
      sizeof(Real) == sizeof(float) || levels_.front().matrix.placed->local.shape().storesFloats;
  return "a cycle of " + std::to_string(levels_.size() + 1) + " levels in " +
         std::to_string(program_.launches()) + " steps and " +
         std::to_string(program_.exchanges()) + " exchanges, stored as " +
         (storesFloats ? "floats" : "doubles") + "; the coarse solve is " +
         (coarse_->inverse() ? "a dense product" : "PETSc's");
}

}  // namespace pipegpu
