// The ways in which a matrix gets the type aijpipegpu, loses it, or gives rise to other matrices.
#include <gtest/gtest.h>
#include <petsc/private/matimpl.h>
#include <unistd.h>

#include <cstdio>

#include "mat/twins.hpp"

namespace pipegpu::test {
namespace {

constexpr Sample tall = {60, 36}, wide = {36, 60, 1}, square = {60, 60, 2};

testing::AssertionResult actsLike(Mat matrix, Mat reference) {
  const double distance = productsDistance(matrix, reference);
  if (distance <= roundingTolerance) return testing::AssertionSuccess();
  return testing::AssertionFailure() << "the products differ by " << distance;
}

testing::AssertionResult isOursAndActsLike(Mat matrix, Mat reference) {
  if (typeOf(matrix).substr(3) != MATAIJPIPEGPU)
    return testing::AssertionFailure() << "the type is " << typeOf(matrix);
  if (!multipliesOnDevice(matrix)) return testing::AssertionFailure() << "no kernel ran";
  return actsLike(matrix, reference);
}

using Derivation = std::function<PetscErrorCode(Mat from, MatReuse, Mat* result)>;

// Derives a matrix from each twin, and again with MAT_REUSE_MATRIX after the values have changed.
void expectSameDerivation(const Sample& sample, const Derivation& derive) {
  const Twins twins(sample);
  OwnedMat result, expected;
  for (const MatReuse reuse : {MAT_INITIAL_MATRIX, MAT_REUSE_MATRIX}) {
    check(derive(twins.ours, reuse, result.address()));
    check(derive(twins.stock, reuse, expected.address()));
    EXPECT_TRUE(actsLike(result, expected)) << "reuse " << reuse;
    twins.both([](Mat a) { check(MatScale(a, 2)); });
  }
  EXPECT_TRUE(isOursAndActsLike(twins.ours, twins.stock));
}

TEST(Creation, ByRootNameFullNameAndOption) {
  const OwnedMat stock = makeSample(tall, MATAIJ);
  EXPECT_EQ(typeOf(makeSample(tall, MATAIJPIPEGPU)), worldType(MATAIJPIPEGPU));
  EXPECT_TRUE(isOursAndActsLike(makeSample(tall, MATMPIAIJPIPEGPU), stock));

  const ScopedOptions options("-mat_type aijpipegpu");
  for (const MatType before : {MATAIJ, MATMPIAIJ, MATBAIJ, MATAIJPIPEGPU}) {
    const OwnedMat matrix = makeUntyped(tall);
    check(MatSetType(matrix, before));
    check(MatSetUp(matrix));
    check(MatSetFromOptions(matrix));
    fillMatrix(matrix, tall);
    EXPECT_TRUE(isOursAndActsLike(matrix, stock)) << before;
  }
}

TEST(Creation, AnAssembledAijKeepsItsEntries) {
  const OwnedMat stock = makeSample(tall, MATAIJ);
  for (const MatType before : {MATAIJ, MATMPIAIJ}) {
    const OwnedMat matrix = makeSample(tall, before);
    check(MatSetType(matrix, MATAIJPIPEGPU));
    EXPECT_TRUE(isOursAndActsLike(matrix, stock)) << before;
  }
}

TEST(Creation, AnotherTypeCanFollow) {
  const Twins twins(tall);
  multipliesOnDevice(twins.ours);
  check(MatSetType(twins.ours, MATAIJ));
  fillMatrix(twins.ours, tall);
  EXPECT_FALSE(multipliesOnDevice(twins.ours));
  EXPECT_TRUE(actsLike(twins.ours, twins.stock));
}

TEST(Creation, WinsOverAGeneralSubclassOfSeqAij) {
  const OwnedMat stock = makeSample(square, MATAIJ);
  const ScopedOptions options("-mat_seqaij_type seqaijperm");
  EXPECT_TRUE(isOursAndActsLike(makeSample(square, MATAIJPIPEGPU), stock));
}

TEST(Creation, ByADm) {
  const OwnedMat stock = makeDiffusion(9, 2);
  const ScopedOptions options("-dm_mat_type aijpipegpu");
  const OwnedMat matrix = makeDiffusion(9, 2);
  EXPECT_TRUE(isOursAndActsLike(matrix, stock));
  EXPECT_TRUE(isOursAndActsLike(converted(matrix, MATSAME), stock));
}

TEST(Creation, BindingToTheCpuChangesNothing) {
  const Twins twins;
  for (const PetscBool bound : {PETSC_FALSE, PETSC_TRUE}) {
    check(MatBindToCPU(twins.ours, bound));
    assemble(twins.ours);
    EXPECT_TRUE(isOursAndActsLike(twins.ours, twins.stock));
  }
}

TEST(Creation, AProductOfTheUsersSurvivesConversion) {
  OwnedMat matrix = makeSample(square, MATAIJ);
  PetscErrorCode (*const identity)(Mat, Vec, Vec) = [](Mat, Vec x, Vec y) { return VecCopy(x, y); };
  Mat { matrix } -> ops->mult = identity;  // as MatSetOperation() does, whose signature varies
  const OwnedVec x = makeWave(matrix, Side::domain);
  for (const MatType type : {MATAIJPIPEGPU, MATAIJ}) {
    check(MatConvert(matrix, type, MAT_INPLACE_MATRIX, matrix.address()));
    EXPECT_EQ(relativeDistance(product(matrix, x), x), 0) << type;
  }
}

// Every rank contributes to every row, so most entries travel.
void assembleFromCoordinates(Mat matrix, const Sample& sample) {
  std::vector<PetscInt> rows, columns;
  std::vector<PetscScalar> values;
  for (PetscInt row = 0; row < sample.rows; ++row) {
    for (const Entry& entry : sample.row(row)) {
      rows.push_back(row);
      columns.push_back(entry.column);
      values.push_back(entry.value);
    }
  }
  check(MatSetPreallocationCOO(matrix, rows.size(), rows.data(), columns.data()));
  check(MatSetValuesCOO(matrix, values.data(), INSERT_VALUES));
  multipliesOnDevice(matrix);
  check(MatSetValuesCOO(matrix, values.data(), ADD_VALUES));
}

TEST(Creation, FromCoordinates) {
  OwnedMat ours = makeUntyped(tall), stock = makeUntyped(tall);
  check(MatSetType(ours, MATAIJPIPEGPU));
  check(MatSetType(stock, MATAIJ));
  for (const PetscInt seed : {0, 1}) {
    assembleFromCoordinates(ours, {tall.rows, tall.columns, seed});
    assembleFromCoordinates(stock, {tall.rows, tall.columns, seed});
    EXPECT_TRUE(isOursAndActsLike(ours, stock));
  }
  check(MatConvert(ours, MATAIJ, MAT_INPLACE_MATRIX, ours.address()));
  EXPECT_FALSE(multipliesOnDevice(ours));
}

TEST(Viewing, ABinaryFileLoadsAsEitherType) {
  int process = getpid();
  MPI_Bcast(&process, 1, MPI_INT, 0, PETSC_COMM_WORLD);
  const std::string path = testing::TempDir() + "pipegpu-matrix-" + std::to_string(process);
  const ScopedOptions options("-viewer_binary_skip_info");
  const auto open = [&](PetscFileMode mode) {
    OwnedViewer viewer;
    check(PetscViewerBinaryOpen(PETSC_COMM_WORLD, path.c_str(), mode, viewer.address()));
    return viewer;
  };
  const auto load = [&](MatType type) {
    OwnedMat matrix;
    check(MatCreate(PETSC_COMM_WORLD, matrix.address()));
    check(MatSetType(matrix, type));
    check(MatLoad(matrix, open(FILE_MODE_READ)));
    return matrix;
  };
  const Twins twins(tall), reloaded({tall.rows, tall.columns, 5});
  check(MatView(twins.ours, open(FILE_MODE_WRITE)));
  EXPECT_TRUE(isOursAndActsLike(load(MATAIJPIPEGPU), twins.stock));
  EXPECT_TRUE(actsLike(load(MATAIJ), twins.stock));
  multipliesOnDevice(reloaded.ours);
  check(MatLoad(reloaded.ours, open(FILE_MODE_READ)));
  EXPECT_TRUE(isOursAndActsLike(reloaded.ours, twins.stock));
  if (rankOf() == 0) std::remove(path.c_str());
}

TEST(Viewing, TheEntriesPrintAsAijs) {
  const Twins twins({7, 5});
  const auto entries = [](Mat matrix) {
    const std::string text = viewedText([&](PetscViewer to) { check(MatView(matrix, to)); });
    return text.substr(text.find("row 0:"));
  };
  multipliesOnDevice(twins.ours);
  EXPECT_EQ(entries(twins.ours), entries(twins.stock));
}

TEST(Conversion, DuplicatesAreIndependent) {
  Twins twins(tall);
  multipliesOnDevice(twins.ours);
  OwnedMat copy, blank;
  check(MatDuplicate(twins.ours, MAT_COPY_VALUES, copy.address()));
  check(MatDuplicate(twins.ours, MAT_SHARE_NONZERO_PATTERN, blank.address()));
  EXPECT_EQ(norm(product(blank, makeVector(blank, 1))), 0);
  check(MatCopy(twins.ours, blank, SAME_NONZERO_PATTERN));
  check(MatScale(twins.ours, 2));
  EXPECT_TRUE(isOursAndActsLike(blank, twins.stock));
  blank = {};
  twins.ours = {};
  EXPECT_TRUE(isOursAndActsLike(copy, twins.stock));
}

void expectConvertsInEveryMode(MatType from, MatType to) {
  SCOPED_TRACE(std::string(from) + " to " + to);
  const OwnedMat stock = makeDiffusion(6, 2);
  const bool isOurs = to == std::string(MATAIJPIPEGPU);
  OwnedMat source = converted(stock, from);
  const auto expectConverted = [&](Mat matrix) {
    EXPECT_EQ(typeOf(matrix), worldType(to));
    EXPECT_EQ(multipliesOnDevice(matrix), isOurs);
    EXPECT_LE(relativeDistance(product(matrix, makeWave(matrix, Side::domain)),
                               product(stock, makeWave(stock, Side::domain))),
              roundingTolerance);
  };
  multipliesOnDevice(source);
  OwnedMat result = converted(source, to);
  expectConverted(result);
  check(MatScale(stock, 2));
  check(MatScale(source, 2));
  check(MatConvert(source, to, MAT_REUSE_MATRIX, result.address()));
  expectConverted(result);
  check(MatConvert(source, to, MAT_INPLACE_MATRIX, source.address()));
  expectConverted(source);
}

TEST(Conversion, ToAndFromOtherTypesInEveryMode) {
  for (const MatType other : {MATAIJ, MATAIJPIPEGPU, MATBAIJ, MATDENSE}) {
    expectConvertsInEveryMode(MATAIJPIPEGPU, other);
    expectConvertsInEveryMode(other, MATAIJPIPEGPU);
  }
}

// Without reuse, which PETSc's own converters to some of these types get wrong.
TEST(Conversion, ThereAndBackAgain) {
  const OwnedMat stock = makeDiffusion(6, 2);
  check(MatSetOption(stock, MAT_SYMMETRIC, PETSC_TRUE));
  const OwnedMat ours = converted(stock, MATAIJPIPEGPU);
  std::vector<MatType> types = {MATSBAIJ, MATAIJPERM, MATAIJSELL, MATIS, MATSHELL};
  // On several ranks, PETSc 3.22 turns plain AIJ into the wrong SELL matrix too.
  PetscBool stockConvertsToSell = PETSC_FALSE;
  check(MatMultEqual(stock, converted(stock, MATSELL), 1, &stockConvertsToSell));
  if (stockConvertsToSell) {
    types.push_back(MATSELL);
  } else {
    std::puts("Skipped SELL, which this PETSc's own conversion gets wrong");
  }
#if defined(PETSC_HAVE_HYPRE)
  types.push_back(MATHYPRE);
#endif
  for (const MatType type : types) {
    const OwnedMat there = converted(ours, type);
    EXPECT_EQ(typeOf(there), typeOf(converted(stock, type)));
    EXPECT_TRUE(isOursAndActsLike(converted(there, MATAIJPIPEGPU), stock)) << type;
  }
}

// The generic route, which grows the matrix row by row, is what made GAMG's setup quadratic.
TEST(Conversion, NeverGrowsTheResultRowByRow) {
  const Twins twins(square);
  for (const OwnedMat& result :
       {converted(twins.ours, MATAIJ), converted(twins.stock, MATAIJPIPEGPU)}) {
    MatInfo info;
    check(MatGetInfo(result, MAT_GLOBAL_SUM, &info));
    EXPECT_EQ(info.mallocs, 0);
    EXPECT_EQ(info.nz_allocated, info.nz_used);
  }
}

TEST(Conversion, InPlaceKeepsWhatIsAttached) {
  OwnedMat matrix = makeSample(square, MATAIJ);
  OwnedNullSpace constants;
  check(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_TRUE, 0, nullptr, constants.address()));
  check(MatSetNearNullSpace(matrix, constants));
  for (const MatType type : {MATAIJPIPEGPU, MATAIJ}) {
    MatNullSpace found = nullptr;
    check(MatConvert(matrix, type, MAT_INPLACE_MATRIX, matrix.address()));
    check(MatGetNearNullSpace(matrix, &found));
    EXPECT_EQ(found, MatNullSpace{constants}) << type;
  }
}

TEST(Derived, SumsOfDifferentPatternsAndTypes) {
  const Twins other({tall.rows, tall.columns, 3});
  for (Mat term : {Mat{other.ours}, Mat{other.stock}}) {
    const Twins twins(tall);
    multipliesOnDevice(twins.ours);
    twins.both([&](Mat a) { check(MatAXPY(a, 2, term, DIFFERENT_NONZERO_PATTERN)); });
    EXPECT_TRUE(isOursAndActsLike(twins.ours, twins.stock));
    EXPECT_TRUE(actsLike(converted(twins.ours, MATAIJ), twins.stock));
  }
}

TEST(Derived, Transposes) {
  expectSameDerivation(tall, MatTranspose);
  const Twins twins(tall);
  multipliesOnDevice(twins.ours);
  twins.both([](Mat a) { check(MatTranspose(a, MAT_INPLACE_MATRIX, &a)); });
  EXPECT_TRUE(isOursAndActsLike(twins.ours, twins.stock));
}

OwnedIs everySecondOwnRow(Mat matrix, MPI_Comm comm) {
  PetscInt begin = 0, end = 0;
  OwnedIs rows;
  check(MatGetOwnershipRange(matrix, &begin, &end));
  check(ISCreateStride(comm, (end - begin) / 2, begin, 2, rows.address()));
  return rows;
}

TEST(Derived, Submatrices) {
  const OwnedIs rows = everySecondOwnRow(makeSample(square, MATAIJ), PETSC_COMM_WORLD);
  expectSameDerivation(square, [&](Mat a, MatReuse reuse, Mat* result) {
    return MatCreateSubMatrix(a, rows, rows, reuse, result);
  });
  expectSameDerivation(square, [&](Mat a, MatReuse reuse, Mat* result) {
    return MatCreateRedundantMatrix(a, sizeOf(), MPI_COMM_NULL, reuse, result);
  });
}

TEST(Derived, SequentialSubmatrices) {
  const Twins twins(square);
  const OwnedIs owned = everySecondOwnRow(twins.stock, PETSC_COMM_SELF);
  const IS rows = owned;
  Mat *result = nullptr, *expected = nullptr;
  for (const MatReuse reuse : {MAT_INITIAL_MATRIX, MAT_REUSE_MATRIX}) {
    check(MatCreateSubMatrices(twins.ours, 1, &rows, &rows, reuse, &result));
    check(MatCreateSubMatrices(twins.stock, 1, &rows, &rows, reuse, &expected));
    EXPECT_TRUE(actsLike(*result, *expected));
    twins.both([](Mat a) { check(MatScale(a, 2)); });
  }
  check(MatDestroySubMatrices(1, &result));
  check(MatDestroySubMatrices(1, &expected));
}

TEST(Derived, NestedMatrices) {
  const Twins a(square), b(tall), c(wide);
  const auto nest = [](std::vector<Mat> blocks) {
    OwnedMat matrix;
    check(MatCreateNest(PETSC_COMM_WORLD, 2, nullptr, 2, nullptr, blocks.data(), matrix.address()));
    assemble(matrix);
    return matrix;
  };
  const OwnedMat ours = nest({a.ours, b.ours, c.ours, nullptr});
  const OwnedMat stock = nest({a.stock, b.stock, c.stock, nullptr});
  EXPECT_TRUE(multipliesOnDevice(ours));
  EXPECT_TRUE(actsLike(ours, stock));
  EXPECT_TRUE(actsLike(converted(ours, MATAIJ), stock));
  EXPECT_TRUE(isOursAndActsLike(converted(ours, MATAIJPIPEGPU), stock));
}

TEST(Derived, KroneckerProducts) {
  if (sizeOf() > 1) GTEST_SKIP() << "MatSeqAIJKron() is sequential";
  expectSameDerivation({7, 5}, [](Mat a, MatReuse reuse, Mat* result) {
    return MatSeqAIJKron(a, a, reuse, result);
  });
}

// Null if PETSc has no such product.
OwnedMat matrixProduct(MatProductType type, Mat a, Mat b) {
  OwnedMat result;
  PetscBool exists = PETSC_FALSE;
  check(MatProductCreate(a, b, type == MATPRODUCT_ABC ? a : nullptr, result.address()));
  check(MatProductSetType(result, type));
  check(MatProductSetFromOptions(result));
  check(MatHasOperation(result, MATOP_PRODUCTSYMBOLIC, &exists));
  if (!exists) return {};
  check(MatProductSymbolic(result));
  check(MatProductNumeric(result));
  return result;
}

void expectSameProduct(MatProductType type, MatType leftType, MatType rightType) {
  SCOPED_TRACE(std::string(MatProductTypes[type]) + " of " + leftType + " and " + rightType);
  const auto stockOf = [](MatType name) { return name == std::string(MATDENSE) ? name : MATAIJ; };
  const Sample left = type == MATPRODUCT_PtAP || type == MATPRODUCT_RARt ? square : wide;
  const Sample right = type == MATPRODUCT_AtB || type == MATPRODUCT_ABt || type == MATPRODUCT_RARt
                           ? Sample{wide.rows, wide.columns, 3}
                           : tall;
  const OwnedMat a = makeSample(left, leftType), b = makeSample(right, rightType);
  const OwnedMat stockA = makeSample(left, stockOf(leftType));
  const OwnedMat stockB = makeSample(right, stockOf(rightType));
  const OwnedMat expected = matrixProduct(type, stockA, stockB);
  if (!expected) return;
  const PetscInt64 launches = countOf(PIPEGPU_COUNT_LAUNCHES);
  const OwnedMat result = matrixProduct(type, a, b);
  ASSERT_TRUE(Mat{result});
  EXPECT_EQ(countOf(PIPEGPU_COUNT_LAUNCHES), launches) << "it went column by column";
  EXPECT_TRUE(actsLike(result, expected));
  for (Mat changed : {Mat{a}, Mat{stockA}}) check(MatScale(changed, 2));
  for (Mat stale : {Mat{result}, Mat{expected}}) check(MatProductNumeric(stale));
  EXPECT_TRUE(actsLike(result, expected));
  EXPECT_EQ(typeOf(a), worldType(leftType));
  EXPECT_EQ(typeOf(b), worldType(rightType));
}

TEST(Derived, MatrixProductsWithAijItselfAndDense) {
  for (const MatType other : {MATAIJ, MATAIJPIPEGPU, MATDENSE}) {
    std::vector<MatProductType> types = {MATPRODUCT_AB, MATPRODUCT_AtB, MATPRODUCT_ABt};
    if (other != std::string(MATDENSE))
      types.insert(types.end(), {MATPRODUCT_PtAP, MATPRODUCT_RARt, MATPRODUCT_ABC});
    for (const MatProductType type : types) {
      expectSameProduct(type, MATAIJPIPEGPU, other);
      expectSameProduct(type, other, MATAIJPIPEGPU);
    }
  }
}

TEST(Derived, MatrixProductsWithWrappedMatrices) {
  const OwnedMat plain = makeSample({30, 18}, MATAIJ), factor = makeSample(tall, MATAIJ);
  OwnedMat interleaved, transposed;
  check(MatCreateMAIJ(plain, 2, interleaved.address()));
  check(MatCreateTranspose(factor, transposed.address()));
  expectSameDerivation(square, [&](Mat a, MatReuse reuse, Mat* result) {
    return MatPtAP(a, interleaved, reuse, PETSC_DEFAULT, result);
  });
  const Twins twins(square);
  EXPECT_TRUE(actsLike(matrixProduct(MATPRODUCT_AB, transposed, twins.ours),
                       matrixProduct(MATPRODUCT_AB, transposed, twins.stock)));
}

TEST(Derived, Colourings) {
  const auto colours = [](MatType matrixType, MatColoringType type) {
    const OwnedMat matrix = converted(makeDiffusion(8), matrixType);
    Owned<MatColoring, MatColoringDestroy> method;
    Owned<ISColoring, ISColoringDestroy> colouring;
    check(MatColoringCreate(matrix, method.address()));
    check(MatColoringSetType(method, type));
    check(MatColoringSetWeightType(method, MAT_COLORING_WEIGHT_LEXICAL));
    check(MatColoringApply(method, colouring.address()));
    PetscInt size = 0;
    const ISColoringValue* values = nullptr;
    check(ISColoringGetColors(colouring, &size, nullptr, &values));
    return std::vector<ISColoringValue>(values, values + size);
  };
  for (const MatColoringType type : {MATCOLORINGSL, MATCOLORINGJP, MATCOLORINGGREEDY}) {
    EXPECT_EQ(colours(MATAIJPIPEGPU, type), colours(MATAIJ, type)) << type;
  }
}

}  // namespace
}  // namespace pipegpu::test
