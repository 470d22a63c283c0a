// The passes of a multigrid cycle and the products of its set-up, against plain arithmetic.
#include <gtest/gtest.h>

#include <cfloat>
#include <cmath>
#include <numeric>
#include <random>
#include <set>

#include "device/backends.hpp"
#include "policy/tuning.hpp"
#include "preconditioners/multigrid/dense_inverse.hpp"
#include "preconditioners/multigrid/hierarchy.hpp"
#include "preconditioners/multigrid/thinning.hpp"
#include "reference.hpp"
#include "table_device.hpp"

namespace pipegpu::test {
namespace {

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
LevelShape checkPass(const Matrix& graph, int height, int width, int storage = STORES_FLOATS,
                     bool isNarrow = false) {
  const RankRows matrix = blocksOf(graph, height, width);
  for (Offset k = 0; storage == STORES_HALVES && k < entryCount(matrix.local); ++k)
    matrix.local.ownValues[k] = std::round(1024 * matrix.local.values[k]) / 1024;
  const int rows = graph.rows() * height, columns = graph.columns() * width;
  Values rowScales(rows);
  for (int row = 0; row < rows; ++row)
    rowScales[row] = row % 3 == 0 ? 2 : storage == STORES_HALVES ? -0.75 : -0.5;
  LevelOperator placed(device(), hostDevice(), matrix.local, matrix.neighbours);
  placed.local.setValues(matrix.local, rowScales.data(), storage);

  Values x = randomValues(columns, 1);
  x[0] = 1;  // a narrow program's unit, in which its constants are
  const Values first = randomValues(rows, 2), second = randomValues(rows, 3),
               scales = randomDiagonal(rows, 4);
  PassProgram program;
  program.clear(device(), isNarrow ? &matrix.ranks() : nullptr);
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
  for (Number& entry : allowed) entry.error *= isNarrow ? 2 * FLT_EPSILON / epsilon : 1;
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
      for (const int storage : {STORES_REALS, STORES_FLOATS}) {
        const LevelShape shape = checkPass(graph, height, width, storage);
        forms.insert({shape.runsAcross, shape.storage});
      }
      if (!device().traits().isHost()) continue;
      checkPass(graph, height, width, STORES_FLOATS, true);
      for (const bool isNarrow : {false, true})
        EXPECT_EQ(checkPass(graph, height, width, STORES_HALVES, isNarrow).storage, STORES_HALVES);
    }
  }
  EXPECT_EQ(forms.size(), sizeof(Real) == sizeof(float) ? 2 : 4);
}

TEST(CycleKernels, PassesOverLargeAndAwkwardMatrices) {
  checkPass(scattered(40, 40, 0), 1, 1);
  checkPass(diagonalMatrix({2}), 1, 1);
  if (isSmallRun()) return;
  checkPass(scattered(3000, 100000, 9), 1, 1);  // too far apart for shorts
  checkPass(banded(50001, 0), 1, 1);
  checkPass(uneven(5000), 1, 1);
  if (!device().traits().isHost()) return;
  checkPass(scattered(3000, 100000, 9), 1, 1, STORES_HALVES, true);
  checkPass(banded(50001, 0), 1, 1, STORES_HALVES, true);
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

// A smoother's passes, which overwrite each other's sources. Passes that stand `apart` have one of
// a single row between them.
Values smoothed(const LevelOperator& matrix, bool areApart) {
  const int rows = matrix.local.rows();
  PassProgram program;
  program.clear(matrix.local.device());
  const PassProgram::Slot b = program.addVector(rows), x = program.addVector(rows),
                          z = program.addVector(rows), aside = program.addVector(1);
  const auto add = [&](PassProgram::Slot target, PassProgram::Slot source) {
    if (areApart) program.addPass(aside, 1, {b}, {});
    program.addPass(target, matrix, {source, -0.25}, {{b}, {}});
  };
  program.addPass(b, rows, {GIVEN_VECTOR}, {});
  add(x, b), add(z, x), add(x, z), add(b, z);
  if (areApart) program.addPass(aside, 1, {b}, {});
  program.addPass(z, rows, {b}, {{x}, {}});
  program.finish(rows, {z});
  EXPECT_EQ(program.waves() == 0, areApart);
  // Apart, the passes stream the matrix four times and 16 vectors. A wave reads nothing twice.
  const auto stored =
      static_cast<double>(matrix.local.values().bytes() + matrix.local.indices().bytes());
  const double apart = 4 * stored + 16.0 * rows * sizeof(Real);
  EXPECT_TRUE(areApart ? std::abs(program.bytes() - apart) < 100 : program.bytes() < apart - stored)
      << program.bytes() << " of " << apart;
  return applied(program, randomValues(rows, 1), rows, matrix.local.device());
}

TEST(CycleWaves, GiveTheBitsOfSinglePasses) {
  if (!device().traits().isHost()) GTEST_SKIP() << "Only the host has waves";
  constexpr int scale = sizeof(double) / sizeof(Real);  // a wave needs so many bytes
  for (const auto& [graph, size] : {std::pair(stencil(40000 * scale + 1, 1, {1, 479}, false), 1),
                                    {banded(50001, 30), 1},
                                    {stencil(7000 * scale + 1, 1, {1, 150}, false), 3},
                                    {stencil(3000 * scale + 1, 1, {1, 2, 90}, false), 5}}) {
    const RankRows matrix = blocksOf(graph, size, size);
    LevelOperator placed(device(), hostDevice(), matrix.local, matrix.neighbours);
    placed.local.setValues(matrix.local, nullptr, STORES_FLOATS);
    EXPECT_EQ(smoothed(placed, false), smoothed(placed, true)) << graph.name;
  }
}

// Real threads meet anywhere. On a table, one of each two takes all their rows.
TEST(HostWaves, GiveThoseBitsWhereverTheThreadsMeet) {
  const RankRows matrix = blocksOf(stencil(800001 / sizeof(Real), 1, {1, 479}, false), 1, 1);
  const auto smoothedOn = [&](const std::shared_ptr<Device>& host, bool areApart) {
    LevelOperator placed(*host, *host, matrix.local, matrix.neighbours);
    placed.local.setValues(matrix.local, nullptr, STORES_FLOATS);
    return smoothed(placed, areApart);
  };
  const Values expected = smoothedOn(openHostDevice(Simd::baseline, 1), true);
  for (const int threads : {2, 3, 4, 5}) {
    EXPECT_TRUE(sameBits(smoothedOn(openHostDevice(Simd::baseline, threads), false), expected))
        << threads;
    EXPECT_TRUE(sameBits(smoothedOn(openTableDevice(baselineKernels, threads), false), expected))
        << threads;
  }
}

double lengthOf(const Column& vector) {
  return std::sqrt(static_cast<double>(dot(vector, vector).value));
}

Matrix laplacian(int side) {
  Matrix plate = stencil(side * side, 1, {1, side}, false);
  const Pattern pattern = plate.pattern.view();
  for (int row = 0; row < plate.rows(); ++row) {
    for (Index k = pattern.rowStarts[row]; k < pattern.rowStarts[row + 1]; ++k)
      plate.values[k] = pattern.columnIndices[k] == row ? 4 : -1;
  }
  return plate;
}

// With so many rows, each thread has several runs of them, and takes others' too.
TEST(HostLevels, ThreadsChangeNoBitOfASetUp) {
  const Matrix plate = laplacian(410);
  const auto cycleWith = [&](int threads) {
    const std::shared_ptr<Device> host = openHostDevice(Simd::baseline, threads);
    const RankRows matrix = blocksOf(plate, 1, 1, true);
    EXPECT_TRUE(threads == 1 || boundsOfRuns(*host, matrix.local, 4).size() > 4);
    Hierarchy hierarchy(*host, matrix, {});
    EXPECT_EQ(hierarchy.build({1, false, {}}), Hierarchy::Outcome::ready);
    for (Offset k = 0; k < entryCount(matrix.local); ++k) matrix.local.ownValues[k] *= 3;
    EXPECT_TRUE(hierarchy.lagBehind(0.1));
    EXPECT_EQ(hierarchy.refresh(), Hierarchy::Outcome::ready);
    return applied(hierarchy.cycleOn(*host, false), randomValues(plate.rows(), 1), plate.rows(),
                   *host);
  };
  EXPECT_TRUE(sameBits(cycleWith(2), cycleWith(1)));
}

TEST(CycleKernels, WholeCycleIsTheHostsAndSymmetric) {
  const int side = isSmallRun() ? 9 : 70, rows = side * side;
  Matrix plate = laplacian(side);
  const Pattern pattern = plate.pattern.view();
  // Tight pairs: 100 (u_i + u_i+1)^2 joins the energy.
  for (int row = side + 3; row + 1 < rows; row += 37) {
    for (const int own : {row, row + 1}) {
      for (Index k = pattern.rowStarts[own]; k < pattern.rowStarts[own + 1]; ++k)
        plate.values[k] +=
            pattern.columnIndices[k] == row || pattern.columnIndices[k] == row + 1 ? 100 : 0;
    }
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

// `byMasks` is how the later products must go.
void checkGalerkin(const Matrix& fine, const Matrix& transfer, int size, int coarseSize,
                   bool byMasks = false) {
  const RankRows a = blocksOf(fine, size, size);
  Galerkin product(hostDevice(), blocksOf(transfer, size, coarseSize), a);
  // A coarse matrix of one column has only one block.
  ASSERT_FALSE(product.multiplyFirst(a, transfer.columns() > 1 ? 10 : 0));
  ASSERT_TRUE(product.multiplyFirst(a));
  const Column x = exactly(randomValues(std::size_t(transfer.columns()) * coarseSize, 5));
  const Column px = times(product.interpolation(), x);
  for (int turn = 0; turn < (size * coarseSize > 1 ? 3 : tuning.productsBeforeMasks + 3); ++turn) {
    const Column expected = times(product.restriction(), times(a.local, px));
    EXPECT_LE(lengthOf(times(product.coarse().local, x) - expected),
              20 * epsilon * lengthOf(expected))
        << fine.name << ", " << size << " x " << coarseSize << ", turn " << turn;
    for (Offset k = 0; k < entryCount(a.local); k += 3)
      a.local.ownValues[k] = static_cast<Real>(turn);
    EXPECT_TRUE(turn > tuning.productsBeforeMasks || !product.hasMasks());
    product.multiplyAgain(a);
  }
  const Column y = exactly(randomValues(std::size_t(fine.rows()) * size, 6));
  EXPECT_NEAR(dot(y, times(product.interpolation(), x)).value,
              dot(times(product.restriction(), y), x).value, 1e-9);
  EXPECT_EQ(product.hasMasks(), byMasks) << fine.name << ", " << transfer.columns();
}

TEST(HostLevels, GalerkinProductOfBlocksIsPlainArithmetic) {
  for (const auto& [size, coarseSize] : {std::pair(3, 6), {6, 6}, {2, 3}, {1, 4}, {5, 2}})
    checkGalerkin(scattered(600, 600, 9), scattered(600, 85, 5), size, coarseSize);
}

TEST(Galerkin, ScalarProductIsPlainArithmetic) {
  if (!device().traits().isHost()) GTEST_SKIP() << "The set-up runs on the host";
  // Rows of every count of packs, and empty ones
  for (const int columns : {1, 7, 8, 9, 20, 32, 33, 45, 56, 64, 65, 75}) {
    checkGalerkin(scattered(3000, 3000, 9), scattered(3000, columns, std::min(columns, 5)), 1, 1,
                  true);
  }
  // Where rows stay near the diagonal, the pieces of AP take each other's places.
  Matrix aggregates = {"runs of three", {}, randomValues(60000, 7)};
  aggregates.pattern.columns = 10001;
  for (int row = 0; row < 30000; ++row) {
    for (const int column : {row / 3, row / 3 + 1})
      aggregates.pattern.columnIndices.push_back(column);
    aggregates.pattern.endRow();
  }
  checkGalerkin(stencil(30000, 1, {1, 170}, true), aggregates, 1, 1, true);
  checkGalerkin(scattered(9000, 9000, 9), scattered(9000, 1285, 5), 1, 1);
  checkGalerkin(withHugeRow(3000), scattered(3000, 1000, 3), 1, 1);
}

TEST(HostLevels, BlocksOfEveryShapeMultiplyAVector) {
  for (const auto& [height, width] : {std::pair(1, 1), {3, 3}, {3, 6}, {6, 3}, {1, 4}, {5, 1}}) {
    const RankRows matrix = blocksOf(scattered(300, 85, 19), height, width);
    const Values x = randomValues(std::size_t{85} * width, 3);
    Values y(std::size_t{300} * height, NAN);
    for (const auto& [begin, end] : {std::pair(77, 300), {0, 77}})
      hostDevice().traits().routines.multiplyBlocks(matrix.local, begin, end, x.data(), y.data());
    const Column expected = times(matrix.local, exactly(x));
    EXPECT_LE(lengthOf(exactly(y) - expected), 20 * epsilon * lengthOf(expected))
        << height << width;
  }
}

TEST(HostLevels, ThinningKeepsRowSumsAndSymmetry) {
  constexpr int rows = 500;
  std::vector<int> distances(20);
  std::iota(distances.begin(), distances.end(), 1);
  const RankRows whole = blocksOf(stencil(rows, 1, distances, false), 1, 1, true);
  const BlockMatrix& a = whole.local;
  for (int row = 0; row < rows; ++row) {
    for (int k = a.starts[row]; k < a.starts[row + 1]; ++k)
      a.ownValues[k] *= static_cast<Real>(std::pow(0.85, std::abs(a.columnIndices[k] - row)));
  }
  const BlockMatrix thin =
      withoutSmallEntries(hostDevice(), whole.local, findSmallSizes(hostDevice(), whole).data());
  EXPECT_LT(blockCount(thin), 0.9 * blockCount(whole.local));
  const Column ones = exactly(Values(rows, 1)), sums = times(whole.local, ones);
  EXPECT_LE(lengthOf(times(thin, ones) - sums), 100 * epsilon * lengthOf(sums));
  const Column u = exactly(randomValues(rows, 1)), v = exactly(randomValues(rows, 2));
  EXPECT_NEAR(dot(u, times(thin, v)).value, dot(v, times(thin, u)).value, 1e-9);
  for (int row = 0; row < rows; ++row) {
    const Real diagonal = diagonalEntry(whole.local, row);
    EXPECT_LE(std::abs(diagonalEntry(thin, row) - diagonal), tuning.shareOfSmallEntries * diagonal);
  }
}

TEST(HostLevels, ValuesBeyondFloatsAreKeptInFull) {
  if (sizeof(Real) == sizeof(float)) GTEST_SKIP() << "all values are floats in single precision";
  for (const double outlier : {0.0, 1e-40, 1e-50, 1e50}) {
    const RankRows matrix = blocksOf(banded(2000, 5), 1, 1);
    matrix.local.ownValues[77] = static_cast<Real>(outlier);
    LevelMatrix placed(device(), hostDevice(), matrix.local);
    placed.setValues(matrix.local, nullptr, STORES_FLOATS);
    EXPECT_EQ(placed.shape().storage, outlier == 0 ? STORES_FLOATS : STORES_REALS) << outlier;
  }
}

TEST(HostLevels, HalvesAreTheNearestOrRefused) {
  const Values given = randomValues(4000, 1);
  for (std::size_t k = 0; k < given.size(); ++k) {
    const RankRows matrix = blocksOf(diagonalMatrix({0}), 1, 1);
    const Real value = matrix.local.ownValues[0] =
        std::ldexp(given[k], 6 - static_cast<int>(k % 36));
    LevelMatrix placed(hostDevice(), hostDevice(), matrix.local);
    placed.setValues(matrix.local, nullptr, STORES_HALVES);
    ASSERT_EQ(placed.shape().storage == STORES_HALVES, std::abs(value) < 16 - 0x1p-8) << value;
    const Values x(VECTOR_PADDING, 1);
    Real y = 0;
    placed.multiplyOnHost(x.data(), &y);
    ASSERT_NEAR(y, value, y == 0 ? 0x1p-26 : std::ldexp(1.001, std::ilogb(value) - 11));
  }
}

TEST(HostLevels, ColumnsAreSortedAtAnyLength) {
  std::mt19937 random(1);
  for (int count = 0; count < 180; ++count) {
    std::vector<int> expected(count), sorted(count);
    std::iota(expected.begin(), expected.end(), INT_MAX - count);
    std::vector<int> given = expected;
    std::shuffle(given.begin(), given.end(), random);
    sortColumns(given.data(), count, sorted.data());
    EXPECT_EQ(sorted, expected);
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
