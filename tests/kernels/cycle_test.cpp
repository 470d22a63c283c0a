// The passes of a multigrid cycle and the products of its set-up, against plain arithmetic.
#include <gtest/gtest.h>

#include <cmath>
#include <numeric>
#include <set>

#include "preconditioners/multigrid/dense_inverse.hpp"
#include "preconditioners/multigrid/hierarchy.hpp"
#include "reference.hpp"

namespace pipegpu::test {
namespace {

class OneRank final : public Ranks {
 public:
  int rank() const override { return 0; }
  int count() const override { return 1; }
  void sum(double* /*values*/, int /*count*/) override {}
  std::vector<Offset> gather(Offset value) override { return {value}; }
  std::vector<Offset> transpose(const std::vector<Offset>& values) override { return values; }
  void trade(const Routes& /*out*/, const void* /*sent*/, const Routes& /*in*/, void* /*received*/,
             std::size_t /*itemBytes*/) override {}
};

// Each of the graph's entries becomes a block. A float holds its values exactly, unless the graph's
// own are kept.
RankRows blocksOf(const Matrix& graph, int height, int width, bool keepsValues = false) {
  const Pattern pattern = graph.pattern.view();
  RankRows rows = {
      BlockMatrix(hostDevice(),
                  {pattern.rows, pattern.columns, height, width, nullptr, nullptr, nullptr},
                  pattern.entries()),
      {Partition::of(std::make_shared<OneRank>(), pattern.columns), {}},
      nullptr};
  BlockMatrix& local = rows.local;
  std::copy_n(pattern.rowStarts, pattern.rows + 1, local.ownStarts.data());
  std::copy_n(pattern.columnIndices, pattern.entries(), local.ownColumns.data());
  const Values values = randomValues(entryCount(local), height);
  for (std::size_t k = 0; k < values.size(); ++k)
    local.ownValues[Offset(k)] = keepsValues ? graph.values[k] : static_cast<float>(values[k]);
  rows.connect();
  return rows;
}

Column times(const BlockView& matrix, const Column& x) {
  Column y(std::size_t(matrix.rows) * matrix.height);
  const Real* entry = matrix.values;
  for (std::size_t row = 0; row < y.size(); ++row) {
    for (int k = matrix.starts[row / matrix.height]; k < matrix.starts[row / matrix.height + 1];
         ++k) {
      for (int c = 0; c < matrix.width; ++c)
        y[row] = y[row] + Number(*entry++) * x[matrix.columnIndices[k] * matrix.width + c];
    }
  }
  return y;
}

// The vectors start at odd places in their buffers, and the result has NaN on either side.
Values applied(Operator& map, Values given, int rows, Device& on = device()) {
  given.insert(given.begin(), notANumber);
  const Buffer in = upload(given, on), out = upload(Values(rows + 2, notANumber), on);
  noteLaunch(Kernel::cycle);
  map.begin(in.vector(1), out.vector(1));
  const Values all = download(out, rows + 2, on);
  EXPECT_TRUE(std::isnan(all.front()) && std::isnan(all.back()));
  return {all.begin() + 1, all.end() - 1};
}

// Returns the shape that the matrix took.
LevelShape checkPass(const Matrix& graph, int height, int width) {
  const RankRows matrix = blocksOf(graph, height, width);
  const int rows = graph.rows() * height, columns = graph.columns() * width;
  Values rowScales(rows);
  for (int row = 0; row < rows; ++row) rowScales[row] = row % 3 == 0 ? 2 : -0.5;
  LevelOperator placed(device(), hostDevice(), matrix.local, matrix.neighbours);
  placed.local.setValues(matrix.local, rowScales.data(), true);

  const Values x = randomValues(columns, 1), first = randomValues(rows, 2),
               second = randomValues(rows, 3), scales = randomDiagonal(rows, 4);
  PassProgram program;
  program.clear(device());
  const PassProgram::Slot source = program.addVector(columns), target = program.addVector(rows);
  program.addPass(source, columns, {GIVEN_VECTOR}, {});
  program.addPass(target, rows, {program.addConstant(first.data(), rows)}, {});
  program.addPass(target, placed, {source, -2},
                  {{target, 0.5},
                   {program.addConstant(second.data(), rows), 3},
                   program.addConstant(scales.data(), rows)});
  program.finish(rows, {target});
  const Column expected =
      exactly(scales) * (Number(-2) * (exactly(rowScales) * times(matrix.local, exactly(x))) +
                         Number(0.5) * exactly(first) + Number(3) * exactly(second));
  Column allowed = expected;  // the terms of a row come in any order
  for (Number& entry : allowed) entry.error *= 1 + graph.rows() / 50.0L + 8 * width;
  EXPECT_EQ(mismatch(applied(program, x, rows), allowed), "")
      << graph.name << " in blocks of " << height << " x " << width;
  return placed.local.shape();
}

TEST(CycleKernels, PassesWithEveryShapeOfBlock) {
  const int nodes = isSmallRun() ? 37 : 700;
  const std::vector<std::pair<int, int>> few = {{1, 1}, {3, 6}, {6, 3}, {2, 3}},
                                         all = {{1, 1}, {3, 6}, {6, 3}, {2, 3}, {3, 3},
                                                {6, 6}, {1, 6}, {6, 1}, {5, 4}, {4, 5}};
  std::set<std::pair<int, int>> forms;
  for (const Matrix& graph : {banded(nodes, 10), scattered(nodes, nodes / 2, 5), withHugeRow(nodes),
                              scattered(isSmallRun() ? 3 : 9, nodes, nodes / 2)}) {
    for (const auto& [height, width] : isSmallRun() ? few : all) {
      const LevelShape shape = checkPass(graph, height, width);
      forms.insert({shape.runsAcross, shape.storesFloats});
    }
  }
  EXPECT_EQ(forms.size(), isSmallRun() || sizeof(Real) == sizeof(float) ? 2 : 4);
}

TEST(CycleKernels, PassesOverLargeAndAwkwardMatrices) {
  checkPass(scattered(40, 40, 0), 1, 1);
  checkPass(diagonalMatrix({2}), 1, 1);
  if (isSmallRun()) return;
  checkPass(scattered(3000, 100000, 9), 1, 1);  // too far apart for shorts
  checkPass(banded(50001, 0), 1, 1);
  checkPass(uneven(5000), 1, 1);
}

TEST(CycleKernels, GpusShareLongRowsOut) {
  for (const int nodes : {150, isSmallRun() ? 50 : 6000}) {
    const Matrix graph = withHugeRow(nodes);
    for (const auto& [height, width] : {std::pair{1, 1}, {2, 3}}) {
      checkPass(graph, height, width);
      const LevelMatrix placed(device(), hostDevice(), blocksOf(graph, height, width).local);
      const bool isShared =
          device().traits().shape == Shape::gpu && nodes * width > SHORTEST_SHARED_ROW;
      EXPECT_EQ(placed.sharedRows(), isShared ? height : 0);
    }
  }
}

double lengthOf(const Column& vector) {
  return std::sqrt(static_cast<double>(dot(vector, vector).value));
}

TEST(CycleKernels, WholeCycleIsTheHostsAndSymmetric) {
  const int side = isSmallRun() ? 9 : 70, rows = side * side;
  Matrix plate = stencil(rows, 1, {1, side}, false);
  const Pattern pattern = plate.pattern.view();
  for (int row = 0; row < rows; ++row) {
    for (Index k = pattern.rowStarts[row]; k < pattern.rowStarts[row + 1]; ++k)
      plate.values[k] = pattern.columnIndices[k] == row ? 4 : -1;
  }
  const RankRows matrix = blocksOf(plate, 1, 1, true);
  AmgSettings settings;
  settings.coarseRows = 8;
  Hierarchy hierarchy(hostDevice(), matrix, settings);
  ASSERT_EQ(hierarchy.build({1, false, {}}), Hierarchy::Outcome::ready);
  EXPECT_GE(hierarchy.depth(), 3);

  const Values u = randomValues(rows, 1), v = randomValues(rows, 2);
  PassProgram& cycle = hierarchy.cycleOn(device(), false);
  const Column mu = exactly(applied(cycle, u, rows));
  PassProgram& onHost = hierarchy.cycleOn(hostDevice(), false);
  EXPECT_LE(lengthOf(mu - exactly(applied(onHost, u, rows, hostDevice()))),
            1e3 * epsilon * lengthOf(mu));
  const Column mv = exactly(applied(onHost, v, rows, hostDevice()));
  EXPECT_LE(std::abs((dot(exactly(v), mu) - dot(exactly(u), mv)).value), 1e-5 * lengthOf(mu));
  EXPECT_LE(lengthOf(exactly(u) - plate * mu), 0.5 * lengthOf(exactly(u)));
}

TEST(HostLevels, GalerkinProductIsPlainArithmetic) {
  for (const auto& [size, coarseSize] : {std::pair(1, 1), {3, 6}, {6, 6}, {2, 3}, {1, 4}, {5, 2}}) {
    const int nodes = size == 1 ? 9000 : 600;
    const RankRows a = blocksOf(scattered(nodes, nodes, 9), size, size);
    Galerkin product(hostDevice(), blocksOf(scattered(nodes, nodes / 7, 5), size, coarseSize), a);
    EXPECT_FALSE(product.multiplyFirst(a, true, 10));
    ASSERT_TRUE(product.multiplyFirst(a, size == 3));
    const Column x = exactly(randomValues(std::size_t(nodes / 7) * coarseSize, 5));
    for (int turn = 0; turn < 3; ++turn) {
      const Column expected =
          times(product.restriction(), times(a.local, times(product.interpolation(), x)));
      EXPECT_LE(lengthOf(times(product.coarse().local, x) - expected),
                20 * epsilon * lengthOf(expected))
          << size << " x " << coarseSize << ", turn " << turn;
      for (Offset k = 0; k < entryCount(a.local); k += 3)
        a.local.ownValues[k] = static_cast<Real>(turn);
      product.multiplyAgain(a);
    }
    const Column y = exactly(randomValues(std::size_t(nodes) * size, 6));
    EXPECT_NEAR(dot(y, times(product.interpolation(), x)).value,
                dot(times(product.restriction(), y), x).value, 1e-9);
  }
}

TEST(HostLevels, ChebyshevsErrorIsLeastOnItsInterval) {
  for (int degree = 1; degree <= 5; ++degree) {
    const Values p = chebyshevSmoothing(degree, 0.25, 2).polynomial;
    const double height = 1 / std::cosh(degree * std::acosh(2.25 / 1.75));
    for (int extremum = 0; extremum <= degree; ++extremum) {
      const double t = 1.125 - 0.875 * std::cos(extremum * M_PI / degree);
      const double value = std::accumulate(p.rbegin(), p.rend(), 0.0,
                                           [&](double sum, Real next) { return sum * t + next; });
      EXPECT_NEAR(1 - t * value, extremum % 2 == 0 ? height : -height, 1e4 * epsilon);
    }
  }
}

TEST(HostLevels, DenseInverseSolvesConsistentSingularSystems) {
  constexpr int rows = 12;
  const BlockMatrix rod = denseMatrix(hostDevice(), rows);
  std::fill_n(rod.ownValues.data(), rows * rows, Real{0});
  const Values weights = randomDiagonal(rows, 1);
  for (Offset i = 0; i + 1 < rows; ++i) {
    for (const auto& [r, c] : {std::pair(i, i), {i + 1, i + 1}, {i, i + 1}, {i + 1, i}})
      rod.ownValues[r * rows + c] += r == c ? weights[i] : -weights[i];
  }
  const BlockMatrix inverse = invertDensely(hostDevice(), rod, Values(rows, 2).data());
  const Column b = times(rod, exactly(randomValues(rows, 2))), x = times(inverse, b);
  EXPECT_LE(lengthOf(times(rod, x) - b), 1e3 * epsilon);
  EXPECT_LE(lengthOf(x), 10);
}

}  // namespace
}  // namespace pipegpu::test
