// The products of aijpipegpu, the fused product, and the device copy behind them.
#include <gtest/gtest.h>

#include <cmath>
#include <limits>
#include <map>

#include "mat/twins.hpp"

namespace pipegpu::test {
namespace {

constexpr const char* layouts[] = {"auto", "sell", "csr", "block"};

std::string infoOf(Mat matrix) {
  return viewedText([&](PetscViewer viewer) {
    check(PetscViewerPushFormat(viewer, PETSC_VIEWER_ASCII_INFO));
    check(MatView(matrix, viewer));
    check(PetscViewerPopFormat(viewer));
  });
}

#define EXPECT_CONTAINS(text, part) EXPECT_PRED_FORMAT2(testing::IsSubstring, part, text)

// Each rank's first row gets a last column, which on most ranks is a new ghost.
void addCorner(Mat matrix) {
  PetscInt begin = 0, columns = 0;
  check(MatGetOwnershipRange(matrix, &begin, nullptr));
  check(MatGetSize(matrix, nullptr, &columns));
  check(MatSetValue(matrix, begin, columns - 1, 5, ADD_VALUES));
  assemble(matrix);
}

TEST(Products, AgreeWithAijInEveryShapeAndLayout) {
  const Sample samples[] = {{1, 1, 1}, {2, 2},        {61, 61},       {130, 37},
                            {37, 130}, {700, 700, 2}, {66, 66, 0, 3}, {90, 48, 1, 3},
                            {0, 0},    {0, 5},        {5, 0},         {40, 23, 0, 1, true}};
  for (const std::string layout : layouts) {
    const ScopedOptions options("-pipegpu_layout " + layout);
    for (const Sample& sample : samples) {
      const Twins twins(sample);
      EXPECT_LE(productsDistance(twins.ours, twins.stock), roundingTolerance)
          << layout << ", " << sample.rows << " x " << sample.columns;
    }
  }
}

TEST(Products, AllFourRunOnTheDevice) {
  const Twins twins;
  const OwnedVec x = makeVector(twins.ours, 1), y = makeVector(twins.ours);
  const auto launches = [](const auto& call) {
    return countDuring(PIPEGPU_COUNT_LAUNCHES, [&] { check(call()); });
  };
  productsDistance(twins.ours, twins.stock);  // conversions launch too
  EXPECT_GT(launches([&] { return MatMult(twins.ours, x, y); }), 0);
  EXPECT_GT(launches([&] { return MatMultAdd(twins.ours, x, y, y); }), 0);
  EXPECT_GT(launches([&] { return MatMultTranspose(twins.ours, x, y); }), 0);
  EXPECT_GT(launches([&] { return MatMultTransposeAdd(twins.ours, x, y, y); }), 0);
  EXPECT_FALSE(multipliesOnDevice(twins.stock));
}

TEST(Products, TheAddendMayBeX) {
  const Twins twins;
  const OwnedVec x = makeWave(twins.stock, Side::domain), z = copyOf(x), expected = copyOf(x);
  for (const auto multiplyAndAdd : {MatMultAdd, MatMultTransposeAdd}) {
    check(multiplyAndAdd(twins.ours, x, x, z));
    check(multiplyAndAdd(twins.stock, x, x, expected));
    EXPECT_LE(relativeDistance(z, expected), roundingTolerance);
  }
}

TEST(Products, TheResultForgetsItsCachedNorm) {
  const Twins twins;
  const OwnedVec x = makeWave(twins.stock, Side::domain), y = copyOf(x);
  norm(y);
  check(MatPipeGPUMultDots(twins.ours, x, y, 0, nullptr, nullptr));
  EXPECT_NEAR(norm(y) / norm(product(twins.stock, x)), 1, roundingTolerance);
}

TEST(Products, InfAndNanReachOnlyTheRowsThatUseThem) {
  const auto finiteness = [](Vec vector) {
    std::vector<bool> flags;
    for (const PetscScalar value : localValues(vector)) flags.push_back(std::isfinite(value));
    return flags;
  };
  using Limits = std::numeric_limits<double>;
  for (const std::string layout : layouts) {
    const ScopedOptions options("-pipegpu_layout " + layout);
    for (const PetscInt blockSize : {1, 3}) {
      const Twins twins({66, 66, 0, blockSize});
      for (const PetscInt spoilt : {0, 31, 65}) {
        const double poison = spoilt == 31 ? Limits::quiet_NaN() : Limits::infinity();
        const OwnedVec x =
            makeVector(twins.stock, [&](PetscInt i) { return i == spoilt ? poison : 1; });
        for (const auto multiply : {MatMult, MatMultTranspose}) {
          const OwnedVec y = makeVector(twins.stock, poison), expected = makeVector(twins.stock);
          check(multiply(twins.ours, x, y));
          check(multiply(twins.stock, x, expected));
          EXPECT_EQ(finiteness(y), finiteness(expected)) << layout << ", entry " << spoilt;
        }
      }
    }
  }
}

TEST(Products, RepeatedOnesGiveTheSameBitsAndAllocateNothing) {
  const Twins twins({700, 700});
  const OwnedVec x = makeWave(twins.stock, Side::domain), first = product(twins.ours, x);
  const PetscInt64 allocations = countOf(PIPEGPU_COUNT_ALLOCATIONS);
  EXPECT_EQ(localValues(product(twins.ours, x)), localValues(first));
  EXPECT_EQ(countOf(PIPEGPU_COUNT_ALLOCATIONS), allocations);
}

// From the third vector on, x and y recur among vectors of their own.
void expectFusedProductAgrees(Mat matrix, Mat stock, PetscInt count, bool isSquare) {
  const OwnedVec x = makeWave(stock, Side::domain), y = makeWave(stock, Side::range);
  const OwnedVec expected = product(stock, x);
  std::vector<OwnedVec> others;
  std::vector<Vec> vectors;
  for (int i = 0; i < count; ++i) {
    others.push_back(makeWave(stock, Side::range, i + 1));
    vectors.push_back(i % 5 == 2 ? y : i % 5 == 3 && isSquare ? x : others.back());
  }
  std::vector<PetscScalar> dots(count + 1, -1);
  check(MatPipeGPUMultDots(matrix, x, y, count, vectors.data(), dots.data()));
  EXPECT_LE(relativeDistance(y, expected), roundingTolerance);
  for (int i = 0; i < count; ++i) {
    PetscScalar dot = 0;
    check(VecDot(expected, vectors[i], &dot));
    EXPECT_NEAR(dots[i], dot, roundingTolerance * dot) << "vector " << i << " of " << count;
  }
  EXPECT_EQ(dots.back(), -1);
}

TEST(FusedProduct, AgreesForAnyCountOfVectors) {
  for (const Sample& sample : {Sample{300, 300}, {130, 37}, {2, 2}, {40, 40, 0, 1, true}}) {
    const Twins twins(sample);
    for (PetscInt count = 0; count <= 20; ++count) {
      expectFusedProductAgrees(twins.ours, twins.stock, count, sample.rows == sample.columns);
    }
  }
}

TEST(FusedProduct, TakesEveryLayoutAndOtherTypes) {
  const Sample sample = {66, 66, 0, 3};
  const OwnedMat stock = makeSample(sample, MATAIJ);
  for (const std::string layout : layouts) {
    const ScopedOptions options("-pipegpu_layout " + layout);
    for (const MatType type : {MATAIJPIPEGPU, MATAIJ, MATBAIJ, MATDENSE, MATSHELL}) {
      SCOPED_TRACE(layout + ", " + type);
      expectFusedProductAgrees(converted(stock, type), stock, 4, true);
    }
  }
}

TEST(FusedProduct, IsOnePassAndOneAllReduce) {
  const Twins twins;
  const OwnedVec x = makeVector(twins.ours, 1), y = makeVector(twins.ours);
  const Vec vectors[] = {x, y};
  PetscScalar dots[2];
  const auto fused = [&] { check(MatPipeGPUMultDots(twins.ours, x, y, 2, vectors, dots)); };
  fused();
  const PetscInt64 launches = countDuring(PIPEGPU_COUNT_LAUNCHES, fused);
  if (sizeOf() == 1) {
    EXPECT_EQ(launches, 1);
  } else {
    EXPECT_LE(launches, 3);  // the boundary and the diagonal block come first
    EXPECT_EQ(countDuring(PIPEGPU_COUNT_ALLREDUCES, fused), 1);
  }
}

TEST(Refusals, BadArgumentsOfTheFusedProduct) {
  const Twins twins({30, 12});
  const OwnedVec x = makeWave(twins.ours, Side::domain), y = makeWave(twins.ours, Side::range);
  const Vec good = y, tooShort = x, null = nullptr;
  PetscScalar dot = 0;
  const auto error = [](auto... arguments) {
    return errorMessageOf([&] { check(MatPipeGPUMultDots(arguments...)); });
  };
  Mat matrix = twins.ours;
  EXPECT_CONTAINS(error(nullptr, tooShort, good, 0, nullptr, nullptr), "must not be null");
  EXPECT_CONTAINS(error(reinterpret_cast<Mat>(good), tooShort, good, 0, nullptr, nullptr), "a Mat");
  EXPECT_CONTAINS(error(matrix, tooShort, good, -1, &good, &dot), "count");
  EXPECT_CONTAINS(error(matrix, tooShort, good, 1, nullptr, &dot), "must not be null");
  EXPECT_CONTAINS(error(matrix, tooShort, good, 1, &good, nullptr), "must not be null");
  EXPECT_CONTAINS(error(matrix, tooShort, good, 1, &null, &dot), "null");
  EXPECT_CONTAINS(error(matrix, tooShort, good, 1, &tooShort, &dot), "another size than y");
  EXPECT_CONTAINS(error(matrix, good, good, 0, nullptr, nullptr), "different vectors");
  EXPECT_CONTAINS(error(matrix, good, tooShort, 0, nullptr, nullptr), "size of x");
  EXPECT_EQ(error(matrix, tooShort, good, 1, &good, &dot), "");

  check(MatAssemblyBegin(matrix, MAT_FLUSH_ASSEMBLY));
  check(MatAssemblyEnd(matrix, MAT_FLUSH_ASSEMBLY));
  EXPECT_CONTAINS(error(matrix, tooShort, good, 0, nullptr, nullptr), "unassembled");
}

TEST(Refusals, AnUnknownDeviceIsNamedAndTheMatrixRecovers) {
  const Twins twins;
  check(PipeGPUSetDevice(twins.ours.object(), "no such device"));
  EXPECT_CONTAINS(errorMessageOf([&] { multipliesOnDevice(twins.ours); }), "no such device");
  check(PipeGPUSetDevice(twins.ours.object(), nullptr));
  EXPECT_LE(productsDistance(twins.ours, twins.stock), roundingTolerance);
}

TEST(Refusals, AnUnknownLayoutListsTheKnownOnes) {
  const ScopedOptions options("-pipegpu_layout diagonal");
  EXPECT_CONTAINS(errorMessageOf([] { makeSample({}, MATAIJPIPEGPU); }), "auto, sell, csr, block");
}

TEST(DeviceCopy, IsConvertedOnceAndThenOnlyRefreshed) {
  const Twins twins;
  const OwnedVec x = makeVector(twins.ours, 1);
  using Work = std::pair<PetscInt64, PetscInt64>;
  const auto conversionsAndRefreshes = [&] {
    const Work before = {countOf(PIPEGPU_COUNT_CONVERSIONS), countOf(PIPEGPU_COUNT_REFRESHES)};
    for (int repeat = 0; repeat < 3; ++repeat) product(twins.ours, x);
    return Work(countOf(PIPEGPU_COUNT_CONVERSIONS) - before.first,
                countOf(PIPEGPU_COUNT_REFRESHES) - before.second);
  };
  EXPECT_EQ(conversionsAndRefreshes(), Work(1, 0));
  EXPECT_EQ(conversionsAndRefreshes(), Work(0, 0));
  check(MatScale(twins.ours, 2));
  EXPECT_EQ(conversionsAndRefreshes(), Work(0, 1));
  fillMatrix(twins.ours, {});
  EXPECT_EQ(conversionsAndRefreshes(), Work(0, 1));
  Mat target = twins.ours;
  check(MatConvert(twins.stock, MATAIJPIPEGPU, MAT_REUSE_MATRIX, &target));
  EXPECT_EQ(conversionsAndRefreshes(), Work(0, 1));
  fillMatrix(twins.ours, {61, 61, 1});
  EXPECT_EQ(conversionsAndRefreshes(), Work(1, 0));
}

TEST(DeviceCopy, IsFreedWithTheMatrixOrItsType) {
  const std::function<void(OwnedMat&)> endings[] = {
      [](OwnedMat& a) { check(MatDestroy(a.address())); },
      [](OwnedMat& a) { check(MatSetType(a, MATDENSE)); },
      [](OwnedMat& a) { check(MatConvert(a, MATAIJ, MAT_INPLACE_MATRIX, a.address())); }};
  for (const auto& end : endings) {
    const PetscInt64 before = countOf(PIPEGPU_COUNT_LIVE_BUFFERS);
    Twins twins;
    productsDistance(twins.ours, twins.stock);
    EXPECT_GT(countOf(PIPEGPU_COUNT_LIVE_BUFFERS), before);
    end(twins.ours);
    EXPECT_EQ(countOf(PIPEGPU_COUNT_LIVE_BUFFERS), before);
  }
}

Mat diagonalBlockOf(Mat matrix) {
  Mat block = nullptr;
  check(MatGetDiagonalBlock(matrix, &block));
  return block;
}

void changeOneValueThroughTheArray(Mat matrix) {
  PetscScalar* values = nullptr;
  if (rankOf() != 0) return;
  check(MatSeqAIJGetArray(diagonalBlockOf(matrix), &values));
  values[1] += 10;
  check(MatSeqAIJRestoreArray(diagonalBlockOf(matrix), &values));
}

void retrieveOldValues(Mat matrix) {
  check(MatSetOption(matrix, MAT_NEW_NONZERO_LOCATIONS, PETSC_FALSE));
  check(MatStoreValues(matrix));
  changeOneValueThroughTheArray(matrix);
  multipliesOnDevice(matrix);
  check(MatRetrieveValues(matrix));
}

TEST(DeviceCopy, IsNeverStale) {
  const PetscInt row = 1;
  const OwnedMat same = makeSample({}, MATAIJ), other = makeSample({61, 61, 4}, MATAIJ);
  const OwnedVec wave = makeWave(same, Side::range);
  check(MatScale(same, 3));
  const std::map<std::string, std::function<void(Mat)>> changes = {
      {"scale", [](Mat a) { check(MatScale(a, 2)); }},
      {"shift", [](Mat a) { check(MatShift(a, 2)); }},
      {"zero", [](Mat a) { check(MatZeroEntries(a)); }},
      {"diagonal scale", [&](Mat a) { check(MatDiagonalScale(a, wave, wave)); }},
      {"diagonal set", [&](Mat a) { check(MatDiagonalSet(a, wave, ADD_VALUES)); }},
      {"zero rows", [&](Mat a) { check(MatZeroRows(a, 1, &row, 1, nullptr, nullptr)); }},
      {"copy", [&](Mat a) { check(MatCopy(same, a, SAME_NONZERO_PATTERN)); }},
      {"copy another pattern", [&](Mat a) { check(MatCopy(other, a, DIFFERENT_NONZERO_PATTERN)); }},
      {"axpy", [&](Mat a) { check(MatAXPY(a, 2, same, SAME_NONZERO_PATTERN)); }},
      {"axpy another pattern",
       [&](Mat a) { check(MatAXPY(a, 2, other, DIFFERENT_NONZERO_PATTERN)); }},
      {"transpose", [](Mat a) { check(MatTranspose(a, MAT_INPLACE_MATRIX, &a)); }},
      {"new entries", addCorner},
      {"one rank's block", [](Mat a) { check(MatScale(diagonalBlockOf(a), 2 + rankOf())); }},
      {"one rank's array", changeOneValueThroughTheArray},
      {"retrieve", retrieveOldValues}};
  for (const auto& [name, change] : changes) {
    const Twins twins;
    productsDistance(twins.ours, twins.stock);
    twins.both(change);
    EXPECT_LE(productsDistance(twins.ours, twins.stock), roundingTolerance) << name;
    EXPECT_TRUE(multipliesOnDevice(twins.ours)) << name;
  }
}

OwnedMat makeFromOptions(const char* prefix) {
  OwnedMat matrix = makeUntyped({});
  check(MatSetOptionsPrefix(matrix, prefix));
  check(MatSetFromOptions(matrix));
  fillMatrix(matrix, {});
  return matrix;
}

std::string infoAfterProduct(Mat matrix) {
  multipliesOnDevice(matrix);
  return infoOf(matrix);
}

TEST(Options, APrefixOverridesTheGeneralOption) {
  const ScopedOptions options(
      "-a_mat_type aijpipegpu -b_mat_type aijpipegpu -pipegpu_layout sell -b_pipegpu_layout csr "
      "-b_pipegpu_backend host");
  EXPECT_EQ(typeOf(makeFromOptions(nullptr)), worldType("aij"));
  const std::string a = infoAfterProduct(makeFromOptions("a_"));
  EXPECT_CONTAINS(a, "type: " + worldType(MATAIJPIPEGPU));
  EXPECT_CONTAINS(a, "products on back end " + optionValue("-pipegpu_backend"));
  EXPECT_CONTAINS(a, "layout sliced ELL");
  const std::string b = infoAfterProduct(makeFromOptions("b_"));
  EXPECT_CONTAINS(b, "products on back end host");
  EXPECT_CONTAINS(b, "layout CSR");
}

TEST(Options, ASetterActsOnTheNextProductAndOnDuplicates) {
  const Twins twins;
  check(PipeGPUSetLayout(twins.ours.object(), PIPEGPU_LAYOUT_SELL));
  EXPECT_CONTAINS(infoAfterProduct(twins.ours), "layout sliced ELL");
  check(PipeGPUSetLayout(twins.ours.object(), PIPEGPU_LAYOUT_CSR));
  EXPECT_CONTAINS(infoAfterProduct(twins.ours), "layout CSR");
  EXPECT_LE(productsDistance(twins.ours, twins.stock), roundingTolerance);
  check(PipeGPUSetLayout(twins.ours.object(), PIPEGPU_LAYOUT_SELL));
  const ScopedOptions options("-pipegpu_layout csr");
  EXPECT_CONTAINS(infoAfterProduct(converted(twins.ours, MATSAME)), "layout sliced ELL");
}

int productsLeftToPetsc(Mat matrix) {
  constexpr int patience = 100;
  int count = 0;
  while (count < patience && !multipliesOnDevice(matrix)) ++count;
  return count < patience ? count : -1;
}

TEST(Options, AutoLeavesFewOrSmallProductsToPetsc) {
  const ScopedOptions options("-pipegpu_backend auto");
  const Twins large({700, 700}), small;
  EXPECT_LE(productsDistance(large.ours, large.stock), roundingTolerance);
  EXPECT_CONTAINS(infoOf(large.ours), "products by PETSc");
  EXPECT_EQ(productsLeftToPetsc(large.ours), 24 - 3);
  EXPECT_CONTAINS(infoOf(large.ours), "products on back end");
  large.both([](Mat a) { check(MatScale(a, 2)); });
  EXPECT_EQ(productsLeftToPetsc(large.ours), 4);
  EXPECT_LE(productsDistance(large.ours, large.stock), roundingTolerance);
  addCorner(large.ours);
  EXPECT_EQ(productsLeftToPetsc(large.ours), 24);
  EXPECT_EQ(productsLeftToPetsc(small.ours), -1);
}

}  // namespace
}  // namespace pipegpu::test
