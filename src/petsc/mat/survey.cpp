#include "petsc/mat/survey.hpp"

#include <cmath>
#include <limits>
#include <vector>

#include "petsc/vectors.hpp"

namespace pipegpu {
namespace {

constexpr int mostSamples = 96;
// A row is lopsided if its entries and their mirror images differ by this share of their sum. That
// is a cell Peclet number of about 1.
constexpr double mostAsymmetry = 0.2;
// Boundaries alone make fewer of the rows so.
constexpr double mostOddRows = 0.3;
// A Laplacian's least eigenvalue is about this over the rows, in units of its diagonal.
constexpr double leastEigenvalue = 5;

template <class Totals>
void sumOverRanks(Mat matrix, Totals& totals) {
  checkMpi(MPI_Allreduce(MPI_IN_PLACE, &totals, sizeof totals / sizeof(double), MPI_DOUBLE, MPI_SUM,
                         commOf(matrix)));
}

// Of rows
struct RowCounts {
  double positive = 0, negative = 0, withoutPivot = 0;
  double sampled = 0, unsymmetric = 0, lopsided = 0, coupled = 0, dominated = 0, lacking = 0;
  double logsOfShifts = 0;
};

void compareWithColumn(Mat block, PetscInt row, PetscInt fields, const Real* diagonal,
                       RowCounts& tally) {
  constexpr double rounding = 1000 * std::numeric_limits<Real>::epsilon();
  PetscInt length = 0;
  const PetscInt* columns = nullptr;
  const Real* values = nullptr;
  check(MatGetRow(block, row, &length, &columns, &values));
  const AtExit restore([&] { (void)MatRestoreRow(block, row, &length, &columns, &values); });
  // Within the row's own field, and across fields
  double differences[2] = {}, sums[2] = {};
  bool isDominated = false;
  for (PetscInt k = 0; k < length && k < 1000; ++k) {
    if (columns[k] == row) continue;
    Real image = 0;
    check(MatGetValues(block, 1, &columns[k], 1, &row, &image));
    const bool crosses = columns[k] % fields != row % fields;
    differences[crosses] += std::abs(values[k] - image);
    sums[crosses] += std::abs(values[k]) + std::abs(image);
    isDominated |= values[k] / diagonal[row] * (image / diagonal[columns[k]]) > 1;
  }
  tally.unsymmetric += differences[0] + differences[1] > rounding * std::abs(diagonal[row]);
  tally.lopsided += differences[0] > mostAsymmetry * sums[0];
  tally.coupled += differences[1] > mostAsymmetry * sums[1] + rounding * sums[0];
  tally.dominated += isDominated;
}

RowCounts countRows(Mat matrix, const Real* diagonal, const Real* sums) {
  RowCounts tally;
  const PetscInt rows = matrix->rmap->n;
  for (PetscInt row = 0; row < rows; ++row) {
    const bool hasPivot = std::isnormal(diagonal[row]) && std::isfinite(sums[row]);
    if (!hasPivot || sums[row] != diagonal[row])  // a row by itself may have either sign
      ++(!hasPivot ? tally.withoutPivot : diagonal[row] > 0 ? tally.positive : tally.negative);
  }
  if (tally.withoutPivot > 0) return tally;

  Mat block = RankBlocks::of(matrix).diagonal;
  // The golden ratio spreads the samples over the rows of any grid.
  for (int sample = 1; sample <= std::min<PetscInt>(mostSamples, rows); ++sample) {
    const double share = std::fmod(0.6180339887498949 * sample, 1.0);
    const auto row = static_cast<PetscInt>(share * static_cast<double>(rows));
    const double shift = sums[row] / diagonal[row];
    ++tally.sampled;
    tally.lacking += shift * static_cast<double>(matrix->rmap->N) < -leastEigenvalue &&
                     shift < -100 * std::numeric_limits<Real>::epsilon();
    tally.logsOfShifts += std::log(std::clamp(shift, 1e-12, 1.0));
    if (!isSbaij(matrix))
      compareWithColumn(block, row, std::max<PetscInt>(matrix->rmap->bs, 1), diagonal, tally);
  }
  return tally;
}

struct Extent {
  double nodes = 0, depth = 0;
};

// Of the largest part that a breadth-first search finds
Extent extentOf(const Pattern& pattern) {
  std::vector<char> isSeen(pattern.rows);
  std::vector<int> queue(pattern.rows + 1);
  Extent largest;
  for (int start = 0; start < pattern.rows; ++start) {
    if (std::exchange(isSeen[start], true)) continue;
    queue[0] = start;
    int next = 0, end = 1, depth = 0;
    for (; next < end; ++depth) {
      for (const int endOfLevel = end; next < endOfLevel; ++next) {
        for (const Index *column = pattern.row(queue[next]), *last = pattern.row(queue[next] + 1);
             column != last; ++column) {
          if (!isSeen[*column]) isSeen[*column] = true, queue[end++] = static_cast<int>(*column);
        }
      }
    }
    if (end > largest.nodes) largest = {static_cast<double>(end), static_cast<double>(depth)};
  }
  return largest;
}

}  // namespace

double meanRowLength(Mat matrix) {
  double entries = localEntries(matrix) * (isSbaij(matrix) ? 2 : 1);
  sumOverRanks(matrix, entries);
  return std::max(1.0, entries / static_cast<double>(std::max<PetscInt>(matrix->rmap->N, 1)));
}

Survey sampleValues(Mat matrix) {
  const TrapsOff noTraps;
  OwnedVec diagonal, sums;
  check(MatCreateVecs(matrix, diagonal.out(), sums.out()));
  check(VecSet(diagonal, 1));
  check(MatMult(matrix, diagonal, sums));
  check(MatGetDiagonal(matrix, diagonal));
  RowCounts tally;
  onAllRanks(commOf(matrix), [&] {
    tally = countRows(matrix, VecArray(diagonal, Access::read).data(),
                      VecArray(sums, Access::read).data());
  });
  sumOverRanks(matrix, tally);

  const double many = mostOddRows * tally.sampled;
  const bool isIndefinite = tally.withoutPivot > 0 || tally.positive * tally.negative > 0 ||
                            tally.dominated > many / 2 || tally.lacking > 2 * many;
  Survey survey;
  survey.character = isIndefinite            ? Character::indefinite
                     : tally.lopsided > many ? Character::convective
                                             : Character::elliptic;
  survey.isCoupled = tally.coupled > many;
  survey.isSymmetric = tally.unsymmetric == 0;
  survey.rows = static_cast<double>(matrix->rmap->N);
  survey.rowLength = meanRowLength(matrix);
  survey.shift = std::exp(tally.logsOfShifts / std::max(tally.sampled, 1.0));
  return survey;
}

Survey surveyOf(Mat matrix) {
  Survey survey = sampleValues(matrix);
  if (survey.character != Character::elliptic) return survey;
  struct {
    double ranks = 0, rows = 0, depth = 0;
  } totals;
  onAllRanks(commOf(matrix), [&] {
    const HeldBlock own(RankBlocks::of(matrix).diagonal);
    const StoredBlocks stored = own.storage();
    std::vector<int> origins;
    const Extent extent =
        isSbaij(matrix)
            ? extentOf(expand({stored.blocks, 1, StoredBlocks::Half::upperEntries}, origins).view())
            : extentOf(stored.blocks);
    if (extent.nodes > 0) totals = {1, extent.nodes * stored.blockSize, extent.depth};
  });
  sumOverRanks(matrix, totals);
  if (totals.ranks == 0) return survey;
  survey.depth = totals.depth / totals.ranks * std::pow(totals.ranks, tuning.growthOfPace);
  survey.width = totals.rows / survey.depth;
  return survey;
}

}  // namespace pipegpu
