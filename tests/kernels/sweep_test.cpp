// Triangular sweeps, against the preconditioner's own definition: M z = r must hold.
#include <gtest/gtest.h>

#include <cmath>
#include <cstring>
#include <map>
#include <numeric>
#include <set>

#include "device/backends.hpp"
#include "preconditioners/colouring.hpp"
#include "preconditioners/strips.hpp"
#include "preconditioners/sweeps.hpp"
#include "reference.hpp"

namespace pipegpu::test {
namespace {

using Kind = FactorRule::Kind;

// Each node of the graph becomes sizes[node % count] rows with the same columns. The diagonal
// dominates both as it is and inverted, and the entries are in no particular symmetry.
struct Sample {
  Sample(const Matrix& graph, const std::vector<int>& sizes, bool hasBlocks) : name(graph.name) {
    const Pattern edges = graph.pattern.view();
    std::vector<int> starts = {0};
    for (int node = 0; node < edges.rows; ++node)
      starts.push_back(starts.back() + sizes[node % sizes.size()]);
    for (int node = 0; node < edges.rows; ++node) {
      std::set<Index> neighbours(edges.row(node), edges.row(node + 1));
      neighbours.insert(node);
      for (int row = starts[node]; row < starts[node + 1]; ++row) addRow(row, neighbours, starts);
    }
    factors.pattern.columns = starts.back();
    factors.origins.resize(values.size());
    std::iota(factors.origins.begin(), factors.origins.end(), 0);
    if (hasBlocks) factors.blockStarts = starts;
    for (int node = 0; node < edges.rows; ++node) {
      for (int row = starts[node]; row < starts[node + 1]; ++row)
        blockOf.push_back(hasBlocks ? node : row);
    }
    name += ", nodes of " + std::to_string(sizes[0]) + (hasBlocks ? " as blocks" : "");
  }

  void addRow(int row, const std::set<Index>& neighbours, const std::vector<int>& starts) {
    std::vector<Index>& columns = factors.pattern.columnIndices;
    const std::size_t first = columns.size();
    for (const Index other : neighbours) {
      for (int column = starts[other]; column < starts[other + 1]; ++column)
        columns.push_back(column);
    }
    const Values entries = randomValues(columns.size() - first, row);
    for (std::size_t k = 0; k < entries.size(); ++k) {
      values.push_back(columns[first + k] == row
                           ? 1 + entries[k] / 8
                           : entries[k] / 2 / static_cast<Real>(entries.size()));
    }
    factors.pattern.endRow();
  }

  // The same U and D, with U' for L
  Sample symmetrised() const {
    const Pattern pattern = factors.pattern.view();
    std::vector<std::map<Index, Real>> rows(pattern.rows);
    for (int row = 0; row < pattern.rows; ++row) {
      for (Index k = pattern.rowStarts[row]; k < pattern.rowStarts[row + 1]; ++k) {
        const Index column = pattern.columnIndices[k];
        if (column >= row) rows[row][column] = rows[column][row] = values[k];
      }
    }
    Sample result = *this;
    result.factors.pattern = {pattern.columns, {0}, {}};
    result.values.clear();
    for (const auto& row : rows) {
      for (const auto& [column, value] : row)
        result.factors.pattern.columnIndices.push_back(column), result.values.push_back(value);
      result.factors.pattern.endRow();
    }
    result.factors.origins.resize(result.values.size());
    std::iota(result.factors.origins.begin(), result.factors.origins.end(), 0);
    return result;
  }

  // The product with L (-1), D (0) or U (1)
  Column times(int part, const Column& x) const {
    const Pattern pattern = factors.pattern.view();
    Column y(x.size());
    for (int row = 0; row < pattern.rows; ++row) {
      for (Index k = pattern.rowStarts[row]; k < pattern.rowStarts[row + 1]; ++k) {
        const int distance = blockOf[pattern.columnIndices[k]] - blockOf[row];
        if ((distance > 0) - (distance < 0) == part)
          y[row].value += values[k] * x[pattern.columnIndices[k]].value;
      }
    }
    return y;
  }
  // By Richardson's iteration, since D is near the identity
  Column overD(const Column& x) const {
    Column y = x;
    for (int step = 0; step < 80; ++step) y = y + (x - times(0, y));
    return y;
  }

  // M z, by the formulas in factors.hpp
  Column timesM(const FactorRule& rule, Column z) const {
    if (rule.kind == Kind::sor) {
      const Number inverse = 1 / rule.omega;
      if (rule.hasBackward) z = inverse * times(0, z) + times(1, z);
      if (rule.hasBackward && rule.hasForward) z = Number(rule.omega / (2 - rule.omega)) * overD(z);
      return rule.hasForward ? inverse * times(0, z) + times(-1, z) : z;
    }
    if (rule.kind == Kind::cholesky) {
      z = overD(z - times(1, z));
      return z - times(-1, z);
    }
    const auto timesPivots = [&](const Column& x) { return rule.isPlain ? times(0, x) : overD(x); };
    z = (rule.kind == Kind::transposedLu ? z : timesPivots(z)) + times(1, z);
    return (rule.kind == Kind::lu ? z : timesPivots(z)) + times(-1, z);
  }

  std::string name;
  Factors factors;
  Values values;
  std::vector<int> blockOf;
};

std::vector<Sample> samples() {
  const int rows = isSmallRun() ? 40 : 300;
  const Matrix irregular = scattered(rows, rows, 7);
  std::vector<Sample> all = {{banded(rows, 10), {1}, false},
                             {withHugeRow(rows), {1}, false},
                             {irregular, {3}, false},
                             {irregular, {2, 1, 5, 6, 4}, true}};
  if (isSmallRun()) return all;
  all.push_back({stencil(2400, 1, {1, 40}, false), {1}, false});
  all.push_back({uneven(rows), {1}, false});
  all.push_back({withHugeRow(rows), {3, 2}, false});
  all.push_back({irregular, {3}, true});
  all.push_back({diagonalMatrix({1}), {1}, false});
  return all;
}

// The largest entry of M z - r. The vectors lie inside their buffer, between NaNs.
double misfit(Device& device, const Sample& sample, const Levels& levels, const FactorRule& rule,
              bool prefersFloats, int* launches = nullptr) {
  Sweeps sweeps(device, hostDevice(), sample.factors, rule, levels);
  EXPECT_TRUE(sweeps.setValues(sample.values.data(), prefersFloats));
  EXPECT_EQ(sweeps.storesFloats(), prefersFloats && sizeof(Real) > sizeof(float));
  const DeviceOrdering ordering(device, levels.ordering());
  const int rows = sample.factors.rows();
  const Values r = randomValues(rows, 5);
  const Buffer natural = upload(r, device), work = upload(Values(2 * rows + 3, notANumber), device);
  noteLaunch(Kernel::pickRows), noteLaunch(Kernel::sweep);
  if (sweeps.hasChain()) noteLaunch(Kernel::clearChain), noteLaunch(Kernel::chain);
  ordering.toOrder(natural.vector(), work.vector(1));
  sweeps.begin(work.vector(1), work.vector(rows + 2));
  ordering.fromOrder(work.vector(rows + 2), natural.vector());
  if (launches) *launches = sweeps.launches();

  const Values all = download(work, 2 * rows + 3, device);
  EXPECT_TRUE(std::isnan(all[0]) && std::isnan(all[rows + 1]) && std::isnan(all.back()));
  double largest = 0;
  for (const Number& entry :
       sample.timesM(rule, exactly(download(natural, rows, device))) - exactly(r)) {
    if (!(std::abs(entry.value) <= largest))
      largest = std::isnan(entry.value) ? infinity : static_cast<double>(std::abs(entry.value));
  }
  return largest;
}

double misfit(const Sample& sample, const FactorRule& rule, bool prefersFloats,
              int* launches = nullptr) {
  return misfit(device(), sample, Levels(sample.factors), rule, prefersFloats, launches);
}

constexpr double fullBound = 50 * epsilon, floatBound = 50 * std::numeric_limits<float>::epsilon();

TEST(SweepKernels, SolveWithEveryRule) {
  const FactorRule rules[] = {{Kind::lu},
                              {Kind::sor, true, true, false, 1.3},
                              {Kind::cholesky},
                              {Kind::transposedLu},
                              {Kind::sor},
                              {Kind::sor, true, false, false, 0.8},
                              {Kind::sor, false, true},
                              {Kind::lu, true, true, true},
                              {Kind::squareRoots, true, true, true},
                              {Kind::transposedLu, true, true, true}};
  for (const Sample& sample : samples()) {
    for (int index = 0; index < (isSmallRun() ? 2 : static_cast<int>(std::size(rules))); ++index) {
      const bool prefersFloats = index % 2 == 1;
      const Sample given = rules[index].kind == Kind::cholesky ? sample.symmetrised() : sample;
      EXPECT_LE(misfit(given, rules[index], prefersFloats), prefersFloats ? floatBound : fullBound)
          << sample.name << ", rule " << index;
    }
  }
}

// The first and the last node are joined to all others.
TEST(SweepKernels, GpusShareLongRowsOut) {
  const int nodes = isSmallRun() ? 140 : 3000;
  Matrix graph;
  for (int node = 0; node < nodes; ++node) {
    const bool isBorder = node == 0 || node == nodes - 1;
    for (int other = 0; other < nodes; other += isBorder ? 1 : nodes - 1)
      graph.pattern.columnIndices.push_back(other);
    graph.pattern.endRow();
  }
  for (const Sample& sample : {Sample(graph, {1}, false), Sample(graph, {2}, true)}) {
    EXPECT_LE(misfit(sample, {Kind::lu}, false), fullBound) << sample.name;
    EXPECT_LE(misfit(sample, {Kind::sor}, true), floatBound) << sample.name;
    const Levels levels(sample.factors);
    for (const Direction direction : {Direction::forward, Direction::backward}) {
      const SweepLayout layout(sample.factors, {}, levels, invert(levels.ordering()), direction,
                               device().traits());
      EXPECT_EQ(layout.launches.back().hasSharedRows, device().traits().shape == Shape::gpu);
    }
  }
}

// Its columns are too far apart for shorts, too.
TEST(SweepKernels, WideLevelsAreSharedOut) {
  const int rows = isSmallRun() ? 1400 : 140000;
  Matrix graph;
  for (int row = 0; row < rows; ++row) {
    const int other = row < rows / 2 ? rows / 2 : 0;
    for (const int factor : {1, 3, 7, 11, 13})
      graph.pattern.columnIndices.push_back(other + row * factor % (rows / 2));
    graph.pattern.endRow();
  }
  int launches = 0;
  EXPECT_LE(misfit({graph, {1}, false}, {Kind::sor, true, false}, false, &launches), fullBound);
  if (device().traits().maxGroups > 1 && !(isSmallRun() && device().traits().shape == Shape::cpu) &&
      device().traits().oneGroupWork < 2.5 * rows) {
    EXPECT_EQ(launches, 2);
  }
}

// A mesh's fronts are levels. With more neighbours, a node takes several lanes and several rounds.
TEST(SweepKernels, CudaTakesManyLevelsAsAChain) {
  const int width = isSmallRun() ? 5 : 70, fronts = 10;
  for (const int reach : {0, 3, 30}) {
    Matrix graph;
    for (int node = 0; node < width * fronts; ++node) {
      for (const int front : {node / width - 1, node / width + 1}) {
        for (int x = node % width - reach; x <= node % width + reach; ++x) {
          if (front >= 0 && front < fronts && x >= 0 && x < width)
            graph.pattern.columnIndices.push_back(front * width + x);
        }
      }
      graph.pattern.endRow();
    }
    for (int size = 1; size <= (isSmallRun() ? 1 : MAX_NODE_ROWS); size += reach == 3 ? 1 : 4) {
      const Sample sample(graph, {size}, true);
      int launches = 0;
      EXPECT_LE(misfit(sample, {Kind::lu}, false, &launches), fullBound) << sample.name << reach;
      if (device().traits().backend == Backend::cuda) {
        EXPECT_EQ(launches, 2 * SweepChain::launches);
      }
    }
  }
}

// A chain takes this NaN for a value that has yet to come.
TEST(SweepKernels, PassOnANanWithAllBitsSet) {
  constexpr int rows = 40;
  const Sample sample(stencil(rows, 1, {1}, false), {1}, false);
  Sweeps sweeps(device(), hostDevice(), sample.factors, {}, Levels(sample.factors));
  sweeps.setValues(sample.values.data(), false);
  Values given(rows, 1);
  std::memset(given.data(), 0xff, sizeof(Real));
  const Buffer work = upload(given);
  sweeps.begin(work.vector(), work.vector());
  for (const Real value : download(work, rows)) EXPECT_TRUE(std::isnan(value));
}

// Runs of rows are strips too, if not quick ones. There may be more of them than rows.
TEST(HostSweeps, AnyStripsSolve) {
  const FactorRule rules[] = {{Kind::lu}, {Kind::cholesky}, {Kind::sor, false, true}};
  for (const auto& [threads, strips] : {std::pair(2, 2), std::pair(3, 7)}) {
    const std::shared_ptr<Device> host = openHostDevice(Simd::automatic, threads);
    for (const Sample& sample : samples()) {
      for (const FactorRule& rule : rules) {
        const Sample given = rule.kind == Kind::cholesky ? sample.symmetrised() : sample;
        std::vector<int> stripOfRow(given.factors.rows());
        for (int row = 0; row < given.factors.rows(); ++row)
          stripOfRow[row] = row * strips / given.factors.rows();
        const Levels levels(Levels(given.factors), stripOfRow, strips, threads);
        EXPECT_LE(misfit(*host, given, levels, rule, false), fullBound) << sample.name << strips;
      }
    }
  }
}

// A grid, numbered front by front. With `isLopsided`, some entries of L have no mirror image.
Sample frontsOfGrid(int width, int fronts, bool isLopsided) {
  Matrix graph;
  for (int node = 0; node < width * fronts; ++node) {
    for (const int step : {-width - 1, -width, width, width + 1}) {
      const int other = node + step;
      if (other >= 0 && other < width * fronts && std::abs(other % width - node % width) <= 1 &&
          !(isLopsided && step > 0 && node % 3 == 0))
        graph.pattern.columnIndices.push_back(other);
    }
    graph.pattern.endRow();
  }
  return {graph, {1}, false};
}

TEST(HostSweeps, StripsRunAcrossTheFronts) {
  const std::shared_ptr<Device> host = openHostDevice(Simd::automatic, 2);
  for (const bool isLopsided : {false, true}) {
    const Sample sample = frontsOfGrid(600, 60, isLopsided);
    const std::optional<Levels> cut =
        cutIntoStrips(sample.factors, Levels(sample.factors), host->traits());
    ASSERT_TRUE(cut.has_value());
    EXPECT_LE(misfit(*host, sample, cut.value_or(Levels(sample.factors)), {Kind::lu}, true),
              floatBound);
  }
  const Sample narrow = frontsOfGrid(20, 600, false);
  EXPECT_FALSE(cutIntoStrips(narrow.factors, Levels(narrow.factors), host->traits()));
}

TEST(HostSweeps, ValuesBeyondFloatsAreKeptInFull) {
  if (sizeof(Real) == sizeof(float)) GTEST_SKIP() << "all values are floats in single precision";
  for (const double outlier : {1e-50, 1e50}) {
    for (const int place : {0, 1}) {  // a pivot, and an entry of U
      Sample sample(stencil(20, 1, {1}, false), {1}, false);
      sample.values[place] = static_cast<Real>(outlier);
      Sweeps sweeps(device(), hostDevice(), sample.factors, {}, Levels(sample.factors));
      EXPECT_TRUE(sweeps.setValues(sample.values.data(), true));
      EXPECT_FALSE(sweeps.storesFloats()) << outlier << " at " << place;
    }
  }
}

TEST(HostSweeps, LowerHalfStandsForBothTriangles) {
  const OwnedPattern given = {3, {0, 2, 4, 7}, {0, 1, 0, 1, 0, 1, 2}};
  const Factors read =
      readLowerHalf({given.view(), 1, StoredBlocks::Half::none}).value_or(Factors());
  EXPECT_EQ(read.pattern.columnIndices, (std::vector<Index>{0, 1, 2, 0, 1, 2, 0, 1, 2}));
  EXPECT_EQ(read.origins, (std::vector<int>{0, 2, 4, 2, 3, 5, 4, 5, 6}));
}

TEST(HostSweeps, ZeroPivotIsReported) {
  Sample sample(stencil(20, 1, {1}, false), {1}, false);
  sample.values[0] = 0;
  Sweeps sweeps(device(), hostDevice(), sample.factors, {Kind::sor}, Levels(sample.factors));
  EXPECT_FALSE(sweeps.setValues(sample.values.data(), true));
}

TEST(HostSweeps, ColoursSeparateAllNeighbours) {
  for (const Sample& sample : samples()) {
    const Pattern pattern = sample.factors.pattern.view();
    int colours = 0;
    const Ordering ordering = orderByColour(pattern, &colours);
    EXPECT_EQ(std::set<int>(ordering.begin(), ordering.end()).size(), pattern.rows);
    Factors ordered;
    ordered.pattern = reorder(pattern, ordering, true, ordered.origins, hostDevice());
    EXPECT_LE(Levels(ordered).count(), colours) << sample.name;
  }
}

}  // namespace
}  // namespace pipegpu::test
