#include "solvers/known_answer.hpp"

#include <algorithm>
#include <cmath>

#include "device/error.hpp"
#include "device/grid.hpp"
#include "preconditioners/multigrid/hierarchy.hpp"
#include "preconditioners/sweeps.hpp"
#include "solvers/pipelined_cg.hpp"

namespace pipegpu {
namespace {

// Enough for several groups of a GPU, and no multiple of a slice
constexpr int knownRows = 1501;
// Each gains a factor of 15.
constexpr int knownIterations = 5;

Real knownAt(int row) { return 1 + static_cast<Real>(row % 7) / 8; }

class KnownSystem final : public Operator, public StoppingTest, public GlobalSum {
 public:
  // A ring with 16 on the diagonal, and one long row and column
  KnownSystem(Device& device, Device& host) : b(knownRows) {
    OwnedPattern pattern = {knownRows, {0}, {}};
    std::vector<Real> values;
    for (int row = 0; row < knownRows; ++row) {
      const auto add = [&](int column, Real value) {
        pattern.columnIndices.push_back(column);
        values.push_back(value);
        b[row] += value * knownAt(column);
      };
      for (int column = 0; column < (row == 0 ? 64 : row < 64 ? 1 : 0); ++column)
        add(column, Real{-1} / 1024);
      for (const int step : {knownRows - 1, 0, 1})
        add((row + step) % knownRows, step == 0 ? 16 : -1);
      pattern.endRow();
    }
    matrix_.emplace(device, host, pattern.view(), LayoutChoice::automatic).setValues(values.data());
  }

  PendingProduct begin(Vector x, Vector /*y*/) override { return matrix_->productWith(x); }
  bool isLocal() const override { return true; }
  void sum(Real* /*values*/, int /*count*/) override {}
  void record(int /*iteration*/, Real /*norm*/) override {}
  Verdict test(int /*iteration*/, Real /*norm*/) override { return Verdict::goOn; }
  Thresholds thresholds() const override { return {0, INFINITY, 0}; }
  int iterationLimit() const override { return knownIterations; }

  std::vector<Real> b;

 private:
  std::optional<DeviceMatrix> matrix_;
};

bool areClose(const std::vector<Real>& found, const std::vector<Real>& known) {
  return std::equal(found.begin(), found.end(), known.begin(), [](Real value, Real expected) {
    return std::abs(value - expected) < Real{1e-4} * std::max<Real>(std::abs(expected), 1);
  });
}

std::vector<Real> knownVector(int rows) {
  std::vector<Real> values(rows);
  for (int row = 0; row < rows; ++row) values[row] = knownAt(row);
  return values;
}

std::vector<Real> downloaded(Device& device, const Buffer& buffer, int rows) {
  std::vector<Real> values(rows);
  device.read(buffer.vector(), values.data(), rows);
  device.throwIfFailed();
  return values;
}

bool solvesKnownSystem(Device& device, Device& host) {
  KnownSystem system(device, host);
  const Buffer b = device.allocate(knownRows * sizeof(Real)), x = device.allocate(b.bytes());
  device.write(b.vector(), system.b.data(), knownRows);
  Problem problem;
  problem.device = &device;
  problem.rows = knownRows;
  problem.entries = 3.0 * knownRows;
  problem.matrix = &system;
  problem.stop = &system;
  problem.globalSum = &system;
  problem.b = b.memory();
  problem.x = x.memory();
  problem.maxIterations = knownIterations;
  PipelinedCg solver;
  solver.prepare(problem);
  solver.solve();
  return areClose(downloaded(device, x, knownRows), knownVector(knownRows));
}

std::vector<Real> imageOfKnownVector(Device& device, Operator& preconditioner, int rows) {
  const Buffer in = device.allocate(rows * sizeof(Real)), out = device.allocate(in.bytes());
  device.write(in.vector(), knownVector(rows).data(), rows);
  preconditioner.begin(in.vector(), out.vector());
  return downloaded(device, out, rows);
}

// A sweep and a cycle, on a grid that has just enough entries for floats
bool preconditionsAsHost(Device& device, Device& host) {
  constexpr int side = 47, rows = side * side;
  OwnedPattern pattern = {rows, {0}, {}};
  std::vector<Real> values;
  for (int row = 0; row < rows; ++row, pattern.endRow()) {
    for (const int column : {row - side, row - 1, row, row + 1, row + side}) {
      if (column < 0 || column >= rows) continue;
      pattern.columnIndices.push_back(column);
      values.push_back(column == row ? 5 : -1);
    }
  }

  const Factors factors = readMatrix({pattern.view(), 1, StoredBlocks::Half::none}, 1).value();
  const Levels levels(factors);
  const auto sweptOn = [&](Device& where) {
    Sweeps sweeps(where, host, factors, {FactorRule::Kind::sor}, levels);
    sweeps.setValues(values.data(), false);
    return imageOfKnownVector(where, sweeps, rows);
  };

  const std::vector<int> starts(pattern.rowStarts.begin(), pattern.rowStarts.end()),
      columns(pattern.columnIndices.begin(), pattern.columnIndices.end());
  RankRows matrix = {{}, {Partition::of(std::make_shared<OneRank>(), rows), {}}, nullptr};
  static_cast<BlockView&>(matrix.local) = {rows,           rows,         1, 1, starts.data(),
                                           columns.data(), values.data()};
  matrix.connect();
  Hierarchy hierarchy(host, matrix, {});
  hierarchy.build({1, false, {}});
  const auto cycledOn = [&](Device& where) {
    return imageOfKnownVector(where, hierarchy.cycleOn(where, false), rows);
  };
  return areClose(sweptOn(device), sweptOn(host)) && areClose(cycledOn(device), cycledOn(host));
}

}  // namespace

void requireKnownAnswer(Device& device, Device& host) {
  if (solvesKnownSystem(device, host) && preconditionsAsHost(device, host)) return;
  throw Error(Error::Cause::device, "The device '" + device.traits().name +
                                        "' gave a wrong answer to a small test system, so its "
                                        "driver cannot be trusted. Use -pipegpu_backend host");
}

}  // namespace pipegpu
