// The layouts, and the kernels of matrix_kernels.h.
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <set>
#include <utility>

#include "device/grid.hpp"
#include "matrix/fingerprint.hpp"
#include "placed_matrix.hpp"
#include "reference.hpp"

namespace pipegpu::test {
namespace {

constexpr Real untouched = 12345;

// Those that compute y = Ax. `block` falls back to slices, and CSR is slow to simulate.
std::vector<LayoutChoice> layoutsFor(const Matrix& matrix) {
  if (!isSmallRun()) {
    return {LayoutChoice::automatic, LayoutChoice::sell, LayoutChoice::csr, LayoutChoice::block};
  }
  if (matrix.rows() > TILE_ROWS) return {LayoutChoice::block};
  return {LayoutChoice::csr, LayoutChoice::block};
}

template <class Check>
void forEachPlacement(Check check, const std::vector<Matrix>& samples = sampleMatrices(),
                      bool isTransposed = false) {
  for (const Matrix& matrix : samples) {
    for (const LayoutChoice choice : layoutsFor(matrix)) {
      DeviceMatrix placed = place(matrix, choice, device(), isTransposed);
      SCOPED_TRACE(matrix.name + " as " + placed.description());
      check(matrix, placed);
    }
  }
}

// For the kernels that add their own work to the product
template <class Check>
void forEachFusedPlacement(Check check) {
  if (isSmallRun()) return forEachPlacement(check, {withHugeRow(TILE_ROWS + 11)});
  forEachPlacement(check);
}

std::vector<Groups> groupings() {
  if (isSmallRun()) return {Groups::several};
  return {Groups::one, Groups::several};
}

template <class... More>
void launchProduct(Kernel kernel, const Grid& grid, const PendingProduct& product,
                   const More&... more) {
  launch(kernel, grid.groups, grid, product.layout, product.values, product.indices, product.source,
         more...);
}

template <class Entries>
Entries framed(Entries entries, int before, int after, Real frame) {
  entries.insert(entries.begin(), before, frame);
  entries.insert(entries.end(), after, frame);
  return entries;
}

TEST(Multiply, MatchesTheReferenceAndWritesOnlyItsRows) {
  constexpr int sourceAt = 3, targetAt = 5;
  forEachPlacement([&](const Matrix& matrix, const DeviceMatrix& placed) {
    const Values x = randomValues(matrix.columns(), 1);
    const Buffer source = upload(framed(x, sourceAt, 0, notANumber));
    const Column expected = framed(matrix * exactly(x), targetAt, VECTOR_PADDING, untouched);
    for (const Groups groups : groupings()) {
      const Buffer y = upload(Values(expected.size(), untouched));
      launchProduct(Kernel::multiply, gridFor(matrix.rows(), groups),
                    placed.productWith(source.vector(sourceAt)), y.memory(), Offset{targetAt});
      EXPECT_EQ(mismatch(download(y, expected.size()), expected), "");
    }
  });
}

TEST(Multiply, AddsToYInTheAddedLayout) {
  for (const Matrix& matrix : sampleMatrices()) {
    const Values x = randomValues(matrix.columns(), 1), before = randomValues(matrix.rows(), 2);
    const Buffer source = upload(x), y = upload(before);
    const DeviceMatrix placed = place(matrix, LayoutChoice::added);
    placed.multiply(source.vector(), y.vector());
    EXPECT_EQ(mismatch(download(y, before.size()), exactly(before) + matrix * exactly(x)), "")
        << matrix.name;
  }
}

TEST(Layouts, LentArraysAreReadInPlace) {
  if (!device().traits().isHost()) GTEST_SKIP() << "Only the host can read the caller's arrays";
  std::vector<Matrix> samples = sampleMatrices();
  for (const int size : {2, 3, 4}) {
    samples.push_back(stencil(3001, size, {1, 50}, true));
    EXPECT_NE(place(samples.back(), LayoutChoice::lent).description().find("blocks"),
              std::string::npos);
    samples.push_back(samples.back());  // and with one block that no sample would find torn
    Index& column = samples.back().pattern.columnIndices[1];
    column = (column + size) % samples.back().columns();
  }
  for (Matrix& matrix : samples) {
    const DeviceMatrix placed = place(matrix, LayoutChoice::lent);
    for (Real& value : matrix.values) value *= -2;
    Values x = randomValues(matrix.columns(), 1);
    EXPECT_EQ(mismatch(productOf(placed, x), matrix * exactly(x)), "") << matrix.name;
    for (std::size_t i = 0; i < x.size(); i += 101) x[i] = notANumber;
    for (std::size_t k = 0; k < matrix.values.size(); k += 997) matrix.values[k] = notANumber;
    EXPECT_EQ(mismatch(productOf(placed, x), matrix * exactly(x)), "") << matrix.name;
  }
}

TEST(Layouts, HoldTheTranspose) {
  forEachPlacement(
      [](const Matrix& matrix, const DeviceMatrix& placed) {
        const Values x = randomValues(matrix.rows(), 1);
        EXPECT_EQ(mismatch(productOf(placed, x), transposedProduct(matrix, exactly(x))), "");
      },
      sampleMatrices(), true);
}

TEST(Layouts, KeepInfAndNanToTheRowsThatReadThem) {
  forEachPlacement([](const Matrix& matrix, const DeviceMatrix& placed) {
    const Values poisons = {infinity, notANumber, -infinity};
    Values x = randomValues(matrix.columns(), 1);
    for (std::size_t i = 0; i < x.size(); i += 11) x[i] = poisons[i % poisons.size()];
    EXPECT_EQ(mismatch(productOf(placed, x), matrix * exactly(x)), "");
  });
}

// Padding is marked by -0. An entry that is -0 must still give 0 * Inf = NaN, as it does in CSR.
TEST(Layouts, TakeNewValuesWithNegativeZerosAmongThem) {
  forEachPlacement([](Matrix matrix, DeviceMatrix& placed) {
    matrix.values = randomValues(matrix.values.size(), 7);
    for (std::size_t k = 0; k < matrix.values.size(); k += 3) matrix.values[k] = -Real{0};
    const auto allocations = counts.allocations;
    placed.setValues(matrix.values.data());
    EXPECT_EQ(counts.allocations, allocations);

    Values x = randomValues(matrix.columns(), 1);
    for (std::size_t i = 0; i < x.size(); i += 13) x[i] = infinity;
    EXPECT_EQ(mismatch(productOf(placed, x), matrix * exactly(x)), "");
  });
}

TEST(Layouts, ShareRepeatedValuesOnlyWhileTheyAreTheSame) {
  if (!device().traits().isHost()) GTEST_SKIP() << "only the host shares them";
  for (const int size : {1, 2, 3}) {
    Matrix matrix = stencil(20000 / size, size, {1, 2, 30}, false);
    const Values distinct = matrix.values, x = randomValues(matrix.columns(), 1);
    const Pattern pattern = matrix.pattern.view();
    for (int row = 0; row < pattern.rows; ++row) {
      std::copy_n(&distinct[row % size], pattern.length(row),
                  &matrix.values[pattern.rowStarts[row]]);
    }
    DeviceMatrix placed = place(matrix);
    const auto sharesAfterRefresh = [&] {
      placed.setValues(matrix.values.data());
      EXPECT_EQ(mismatch(productOf(placed, x), matrix * exactly(x)), "") << placed.description();
      return placed.description().find("repeat") != std::string::npos;
    };
    EXPECT_TRUE(sharesAfterRefresh());
    // The last entry of a row, in a slice that had a twin
    matrix.values[pattern.rowStarts[pattern.rows / 3 / size * size] - 1] = 7;
    EXPECT_TRUE(sharesAfterRefresh());
    for (Real& value : matrix.values) value *= 3;
    EXPECT_TRUE(sharesAfterRefresh());
    matrix.values = distinct;
    EXPECT_FALSE(sharesAfterRefresh());
  }
}

TEST(MultiplyOnGpus, ValuesArePlacedByTheDeviceAsByTheHost) {
  noteLaunch(Kernel::placeValues);
  forEachFusedPlacement([](Matrix matrix, DeviceMatrix& placed) {
    matrix.values = randomValues(matrix.values.size(), 7);
    for (std::size_t k = 0; k < matrix.values.size(); k += 3) matrix.values[k] = -Real{0};
    const Buffer entries = upload(matrix.values);
    placed.setValues(entries.memory());
    Values x = randomValues(matrix.columns(), 1);
    for (std::size_t i = 0; i < x.size(); i += 13) x[i] = infinity;
    EXPECT_EQ(mismatch(productOf(placed, x), matrix * exactly(x)), "");
  });
}

// A CPU has no use for the kernel, so there it gets two pieces by hand.
TEST(MultiplyOnGpus, LongRowsAreSummedInPieces) {
  const Buffer values = upload(Values{0, 0, 1, 2, 3, 4, 5}), x = upload(Values{1, 10});
  const Buffer indices = upload(std::vector<int>{1, 2, 0, 5, 0, 7, -1, -1, 0, 1, 0, 1, 1});
  Layout layout{};
  layout.longColumnsAt = 6;
  launch(Kernel::sumPieces, 2, Pieces{0, 2, 2}, layout, values.memory(), indices.memory(),
         x.memory());
  EXPECT_EQ(download(values, 2), (Values{90, 24}));
  if (device().traits().shape == Shape::cpu) return;

  const Matrix matrix = withHugeRow(isSmallRun() ? 300 : 70000);
  const Values given = randomValues(matrix.columns(), 1);
  for (const LayoutChoice choice : {LayoutChoice::automatic, LayoutChoice::csr}) {
    const DeviceMatrix placed = place(matrix, choice);
    EXPECT_EQ(placed.hasPieces(), placed.entries() > device().traits().oneGroupWork);
    EXPECT_EQ(mismatch(productOf(placed, given), matrix * exactly(given)), "");
  }
}

TEST(Layouts, JoinThePartsOfSeveralThreadsAndTransfers) {
  for (const Matrix& matrix :
       {banded(170000, 0), banded(9000, 20), uneven(6000), blocked(2000, 3, 19, true)}) {
    const Values x = randomValues(matrix.columns(), 1);
    for (const LayoutChoice choice : {LayoutChoice::automatic, LayoutChoice::csr}) {
      EXPECT_EQ(mismatch(productOf(place(matrix, choice), x), matrix * exactly(x)), "")
          << matrix.name;
    }
  }
}

// On the host, their values are too many to be written through the cache. On a CPU they lie in
// planes.
TEST(Layouts, TakeNewValuesForLargeMatrices) {
  for (Matrix matrix :
       {stencil(60000, 3, {1, 70}, false), scattered(150000, 150000, 30), banded(320000, 5)}) {
    DeviceMatrix placed = place(matrix, LayoutChoice::automatic);
    const bool hasPlanes = placed.description().find("planes") != std::string::npos ||
                           placed.description().find("blocks") != std::string::npos;
    EXPECT_EQ(hasPlanes, device().traits().shape == Shape::cpu) << placed.description();
    matrix.values = randomValues(matrix.values.size(), 7);
    placed.setValues(matrix.values.data());
    const Values x = randomValues(matrix.columns(), 1);
    EXPECT_EQ(mismatch(productOf(placed, x), matrix * exactly(x)), "") << matrix.name;
  }
}

TEST(Layouts, KnowHowFarFromATileItsProductReads) {
  std::vector<Matrix> samples = {stencil(3000, 1, {1, 500}, true), stencil(999, 3, {1, 70}, false)};
  for (const Matrix& matrix : sampleMatrices()) {
    if (matrix.rows() == matrix.columns()) samples.push_back(matrix);
  }
  const auto check = [](const Matrix& matrix, const DeviceMatrix& placed) {
    const Pattern pattern = matrix.pattern.view();
    int farthest = 0;
    for (int row = 0; row < pattern.rows; ++row) {
      for (const Index* column = pattern.row(row); column != pattern.row(row + 1); ++column) {
        const int distance = std::abs(static_cast<int>(*column) - row / TILE_ROWS * TILE_ROWS);
        farthest = std::max(farthest, std::min(distance, pattern.rows - distance));
      }
    }
    const bool isKnown = pattern.rows > 0 && placed.description().rfind("CSR", 0) != 0;
    EXPECT_EQ(placed.bandwidth() % TILE_ROWS, 0);
    EXPECT_GE(placed.bandwidth(), isKnown ? farthest + 1 : 0);
    EXPECT_LE(placed.bandwidth(), isKnown ? farthest + 2 * TILE_ROWS : 0);
  };
  forEachPlacement(check, samples);
}

TEST(Layouts, ChargeTheTileOfAHugeRowTheMost) {
  if (!device().traits().isHost()) GTEST_SKIP() << "only the host shares rows out by their cost";
  const auto check = [](const Matrix& matrix, const DeviceMatrix& placed) {
    const Pattern pattern = matrix.pattern.view();
    int huge = 0;
    while (pattern.length(huge) < pattern.columns) ++huge;
    std::vector<double> costs;
    std::adjacent_difference(placed.costsBeforeTile().begin(), placed.costsBeforeTile().end(),
                             std::back_inserter(costs));
    ASSERT_EQ(costs.size(), ceilDivide<std::size_t>(pattern.rows, TILE_ROWS) + 1);
    EXPECT_EQ(std::max_element(costs.begin(), costs.end()) - costs.begin(), 1 + huge / TILE_ROWS);
  };
  forEachPlacement(check, {withHugeRow(20000)});
}

struct Hashes {
  std::uint64_t pattern, values;
};

Hashes hashesOf(const Matrix& matrix, int threads = 1) {
  Hasher pattern = {hostDevice(), threads}, values = pattern;
  pattern.addPattern({matrix.pattern.view()}, matrix.pattern.view().entries());
  values.add(matrix.values.data(), static_cast<Offset>(matrix.values.size()));
  return {pattern.hash, values.hash};
}

std::uint64_t fingerprintOf(const Matrix& matrix) { return hashesOf(matrix).pattern; }

TEST(Fingerprint, ChangesWithTheLastBitOfAnyValueButNotInItsPattern) {
  for (Matrix matrix : {banded(171, 0), banded(20000, 0)}) {
    const Hashes original = hashesOf(matrix);
    const std::size_t count = matrix.values.size();
    for (std::size_t back = 0; back < count; back += 1 + count / 1500 * 10) {
      Real& value = matrix.values[count - 1 - back];
      const Real kept = std::exchange(value, std::nextafter(value, infinity));
      EXPECT_NE(hashesOf(matrix).values, original.values) << back;
      EXPECT_EQ(hashesOf(matrix).pattern, original.pattern) << back;
      value = kept;
    }
  }
}

TEST(Fingerprint, ChangesWithTheLastColumnAndChangesBack) {
  Matrix matrix = banded(20000, 0);
  const std::uint64_t original = fingerprintOf(matrix);
  ++matrix.pattern.columnIndices.back();
  EXPECT_NE(fingerprintOf(matrix), original);
  --matrix.pattern.columnIndices.back();
  EXPECT_EQ(fingerprintOf(matrix), original);
}

TEST(Fingerprint, ChangesWithAnyColumnAndWithTheirOrder) {
  for (Matrix matrix : {banded(171, 0), banded(20000, 0)}) {
    std::vector<Index>& columns = matrix.pattern.columnIndices;
    std::set<std::uint64_t> seen = {fingerprintOf(matrix)};
    for (std::size_t k = 0; k < columns.size(); k += 1 + columns.size() / 1500 * 10) {
      ++columns[k];
      EXPECT_TRUE(seen.insert(fingerprintOf(matrix)).second) << k;
      --columns[k];
    }
    for (std::ptrdiff_t length = 1; 2 * length <= matrix.pattern.view().entries(); length *= 2) {
      std::swap_ranges(columns.begin(), columns.begin() + length, columns.begin() + length);
      EXPECT_TRUE(seen.insert(fingerprintOf(matrix)).second) << length;
    }
  }
}

TEST(Fingerprint, IsTheSameOnAnyThreads) {
  const Matrix matrix = banded(60000, 0);
  for (const int threads : {2, 3}) {
    EXPECT_EQ(hashesOf(matrix, threads).pattern, hashesOf(matrix).pattern);
    EXPECT_EQ(hashesOf(matrix, threads).values, hashesOf(matrix).values);
  }
}

// Without this the tests above could pass and never leave the plainest storage.
TEST(Layouts, AreAllReachedByTheSamples) {
  std::string seen;
  forEachPlacement(
      [&](const Matrix&, const DeviceMatrix& placed) { seen += placed.description(); });
  std::vector<std::string> wanted = {"CSR", "sliced ELL", "unit-stride", "long rows"};
  const bool isGpuShape = device().traits().shape == Shape::gpu;
  if (isGpuShape) wanted.emplace_back("pieces");
  for (const int size : {2, 3, 4}) {
    if (isGpuShape || TILE_ROWS % (size * device().traits().sliceRows()) != 0) continue;
    wanted.push_back(std::to_string(size) + "x" + std::to_string(size));
  }
  for (const std::string& kind : wanted) EXPECT_NE(seen.find(kind), std::string::npos) << kind;
}

TEST(Layouts, TakeAtMostThirtyPercentMoreBytesThanCsr) {
  for (const Matrix& matrix :
       {diagonalMatrix(Values(6000, 1)), banded(6000, 0), banded(6000, 20), banded(6000, 35),
        banded(6000, 50), scattered(6000, 6000, 2), scattered(6000, 6000, 30),
        scattered(6000, 200000, 12), scattered(300, 6000, 900), withHugeRow(6000),
        withHugeRow(70000), uneven(6000), uneven(70000), blocked(3000, 2, 15, false),
        blocked(2000, 3, 0, true), blocked(2000, 3, 19, false), blocked(1500, 4, 19, true)}) {
    const DeviceMatrix placed(device(), hostDevice(), matrix.pattern.view(),
                              LayoutChoice::automatic);
    const double csrBytes =
        matrix.values.size() * (sizeof(Real) + sizeof(int)) + (matrix.rows() + 1) * sizeof(int);
    EXPECT_LE(placed.deviceBytes() / csrBytes, 1.3)
        << matrix.name << " as " << placed.description();
  }
}

TEST(MultiplyAndAdd, MayWriteOverEitherTerm) {
  int turn = 0;
  forEachFusedPlacement([&](const Matrix& matrix, const DeviceMatrix& placed) {
    const int rows = matrix.rows();
    const Values x = randomValues(matrix.columns(), 1), addend = randomValues(rows, 2);
    const Buffer source = upload(x);
    const Buffer vectors[] = {upload(Values(rows, notANumber)), upload(addend),
                              upload(Values(rows, notANumber))};
    const Buffer& z = vectors[turn++ % 3];
    launchProduct(Kernel::multiplyAndAdd, gridFor(rows, Groups::several),
                  placed.productWith(source.vector()), vectors[0].memory(), vectors[1].memory(),
                  z.memory());
    EXPECT_EQ(mismatch(download(z, rows), exactly(addend) + matrix * exactly(x)), "");
  });
}

TEST(MultiplyWithDots, SumsAgainstAnyVectorsAndYItself) {
  int turn = 0;
  forEachFusedPlacement([&](const Matrix& matrix, const DeviceMatrix& placed) {
    const int rows = matrix.rows();
    const int count = MAX_SUMS - turn++ % (MAX_SUMS + 1);
    const Values x = randomValues(matrix.columns(), 1);
    const Buffer source = upload(x);
    // The first vector is y.
    std::vector<Column> expected = {matrix * exactly(x)};
    Buffer v[MAX_SUMS] = {upload(Values(rows, notANumber))};
    for (int s = 1; s < MAX_SUMS; ++s) {
      const Values values = randomValues(s < count ? rows : 0, 1 + s);
      expected.push_back(exactly(values));
      v[s] = upload(values);
    }
    for (const Groups groups : groupings()) {
      const Grid grid = gridFor(rows, groups);
      const Buffer bank = upload(Values(grid.groups * MAX_SUMS, notANumber));
      launchProduct(Kernel::multiplyWithDots, grid, placed.productWith(source.vector()),
                    v[0].memory(), count, v[0].memory(), v[1].memory(), v[2].memory(),
                    v[3].memory(), v[4].memory(), v[5].memory(), v[6].memory(), v[7].memory(),
                    bank.memory());
      EXPECT_EQ(mismatch(download(v[0], rows), expected[0]), "");
      const Values parts = download(bank, grid.groups * MAX_SUMS);
      for (int s = 0; s < count; ++s) {
        const Real total = totalOfParts(device().traits(), parts.data(), grid.groups, s);
        EXPECT_EQ(mismatch(total, dot(expected[0], expected[s])), "") << "sum " << s;
      }
    }
  });
}

TEST(AddMultiple, MatchesTheReferenceAndIgnoresATermWithFactorZero) {
  constexpr int termAt = 2, targetAt = 7;
  for (const int rows : {0, 1, CPU_SLICE_ROWS + 1, TILE_ROWS - 1, 3 * TILE_ROWS + 1}) {
    for (const Real factor : {Real{-0.3}, Real{0}}) {
      const Values base = randomValues(rows, 1);
      const Values term = factor == 0 ? Values(rows, notANumber) : randomValues(rows, 2);
      const Column sum = factor == 0 ? exactly(base) : exactly(base) + factor * exactly(term);
      const Column expected = framed(sum, targetAt, VECTOR_PADDING, untouched);
      const Buffer bases = upload(base), terms = upload(framed(term, termAt, 0, notANumber));
      const Buffer target = upload(Values(expected.size(), untouched));
      const Grid grid = gridFor(rows, Groups::several);
      launch(Kernel::addMultiple, grid.groups, grid, bases.memory(), factor, terms.memory(),
             Offset{termAt}, target.memory(), Offset{targetAt});
      EXPECT_EQ(mismatch(download(target, expected.size()), expected), "") << rows << " rows";
    }
  }
}

}  // namespace
}  // namespace pipegpu::test
