#include "kernel_rig.hpp"

#include "device/grid.hpp"

namespace pipegpu::test {
namespace {

std::vector<RigCase> makeCases() {
  std::vector<RigCase> cases = {
      {withHugeRow(TILE_ROWS + 11), LayoutChoice::automatic, Groups::several}};
  if (isSmallRun()) return cases;
  for (const int rows : {0, 1, CPU_SLICE_ROWS - 1, GPU_SLICE_ROWS + 1, 4 * TILE_ROWS}) {
    cases.push_back({scattered(rows, rows, 8), LayoutChoice::automatic, Groups::one});
  }
  cases.insert(cases.end(), {{banded(24 * TILE_ROWS + 1, 10), LayoutChoice::automatic, Groups::one},
                             {banded(13 * TILE_ROWS - 1, 0), LayoutChoice::sell, Groups::several},
                             {uneven(700), LayoutChoice::csr, Groups::several},
                             {blocked(401, 3, 10, true), LayoutChoice::block, Groups::one},
                             {blocked(301, 2, 0, false), LayoutChoice::block, Groups::several}});
  return cases;
}

int pitchFor(int columns) { return GMRES_PAIRS + 2 * columns; }

Grid unevenOnTheHost(const Grid& grid, RowShares& shares) {
  std::vector<double> costsBeforeTile(ceilDivide<int>(grid.rows, TILE_ROWS) + 1);
  for (std::size_t tile = 0; tile < costsBeforeTile.size(); ++tile) {
    costsBeforeTile[tile] = static_cast<double>(tile * tile);
  }
  return device().traits().isHost() ? shares.balance(grid, costsBeforeTile, 0) : grid;
}

}  // namespace

const std::vector<RigCase>& rigCases() {
  static const std::vector<RigCase> cases = makeCases();
  return cases;
}

KernelRig::KernelRig(const RigCase& rigCase, int vectors, int extra)
    : a(rigCase.matrix),
      grid(unevenOnTheHost(gridFor(a.rows(), rigCase.groups), shares_)),
      placed_(place(a, rigCase.layout)) {
  Values all;
  for (int index = 0; index < vectors; ++index) {
    const Values values = randomValues(grid.rows, 100 + index);
    work.push_back(exactly(values));
    all.insert(all.end(), values.begin(), values.end());
    all.resize(std::size_t(index + 1) * grid.stride);
  }
  work_ = upload(all);

  const Values start = randomValues(grid.rows, 1);
  x = exactly(start);
  x_ = upload(start);

  Values scales = randomDiagonal(grid.rows, 2);
  diagonal = exactly(scales);
  scales.resize(grid.stride);
  diagonal_ = upload(scales);
  // A kernel that uses a sum which nothing has written shows as NaN.
  ledger_ = upload(Values(bankAt(BANKS) + extra, notANumber));
}

Values KernelRig::vectors() const {
  Values all = download(work_, work.size() * grid.stride);
  const Values iterate = download(x_, grid.rows);
  all.insert(all.end(), iterate.begin(), iterate.end());
  return all;
}

std::string KernelRig::mismatch() const {
  const Values all = vectors();
  auto next = all.begin();
  for (std::size_t index = 0; index < work.size(); ++index, next += grid.stride) {
    Column padded = work[index];
    padded.resize(grid.stride);
    const std::string difference = test::mismatch(Values(next, next + grid.stride), padded);
    if (!difference.empty()) return "work vector " + std::to_string(index) + ", " + difference;
  }
  const std::string difference = test::mismatch(Values(next, all.end()), x);
  return difference.empty() ? "" : "x, " + difference;
}

std::string KernelRig::description() const {
  return a.name + " as " + placed_.description() + ", " + std::to_string(grid.groups) + " groups";
}

Values KernelRig::ledger(Offset at, int count) const {
  const Values start = download(ledger_, at + count);
  return {start.begin() + at, start.end()};
}

void KernelRig::setLedger(Offset at, const Values& values) {
  device().write(ledger_.vector(at), values.data(), values.size());
}

void KernelRig::setTotals(Offset bankAt, const Values& totals) {
  Values parts(grid.groups * MAX_SUMS, notANumber);
  for (int s = 0; s < static_cast<int>(totals.size()); ++s) {
    const auto partOf = [&](int group) -> Real& {
      return parts[partAt(device().traits(), grid.groups, group, s)];
    };
    partOf(0) = totals[s];
    for (int group = 1; group < grid.groups; ++group) {
      partOf(0) -= partOf(group) = static_cast<Real>(group + s) / 4;
    }
  }
  setLedger(bankAt, parts);
}

Real KernelRig::total(Offset bankAt, int sum) const {
  const Values parts = ledger(bankAt, grid.groups * MAX_SUMS);
  return totalOfParts(device().traits(), parts.data(), grid.groups, sum);
}

GmresRig::GmresRig(const RigCase& rigCase, int options, int column, int records)
    : KernelRig(rigCase, GMRES_BASIS + column + records + 1,
                (records + gridFor(rigCase.matrix.rows(), rigCase.groups).groups) *
                    pitchFor(column + records)),
      step(firstStep(options)) {
  step.recordAt = bankAt(BANKS);
  step.pitch = pitchFor(column + records);
  step.partialsAt = step.recordAt + records * step.pitch;
  step.column = column;
  step.summaryGroups = std::min(grid.groups, 2);
}

}  // namespace pipegpu::test
