#include "solvers/known_answer.hpp"

#include <cmath>

#include "device/error.hpp"
#include "device/grid.hpp"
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

}  // namespace

void requireKnownAnswer(Device& device, Device& host) {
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

  std::vector<Real> answer(knownRows);
  device.read(x.vector(), answer.data(), knownRows);
  device.throwIfFailed();
  for (int row = 0; row < knownRows; ++row) {
    if (std::abs(answer[row] - knownAt(row)) < Real{1e-4}) continue;
    throw Error(Error::Cause::device, "The device '" + device.traits().name +
                                          "' gave a wrong answer to a small test system, so its "
                                          "driver cannot be trusted. Use -pipegpu_backend host");
  }
}

}  // namespace pipegpu
