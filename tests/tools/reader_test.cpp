// The readers of Matrix Market and PETSc binary files, without PETSc.
#include <cstring>

#include "systems/numbers.hpp"
#include "tools/reader_fuzzer.hpp"
#include "tools/reading.hpp"

namespace pipegpu::test {
namespace {

std::string binary(const std::vector<std::int64_t>& indices, const Values& values,
                   int indexBytes = 4, int valueBytes = 8) {
  std::string bytes;
  const auto append = [&](auto number) {
    std::string little(sizeof number, 0);
    std::memcpy(little.data(), &number, sizeof number);
    bytes.append(little.rbegin(), little.rend());
  };
  for (const auto i : indices) indexBytes == 4 ? append(static_cast<int>(i)) : append(i);
  for (const double v : values) valueBytes == 4 ? append(static_cast<float>(v)) : append(v);
  return bytes;
}

constexpr int matrixId = 1211216;
constexpr int vectorId = 1211214;

std::string sampleBinary(int indexBytes = 4, int valueBytes = 8) {
  return binary({matrixId, 2, 2, 3, 1, 2, 0, 0, 1}, {1.5, -2, 4}, indexBytes, valueBytes);
}

std::string replaced(const std::string& text, char from, const std::string& to) {
  std::string result;
  for (const char c : text) result += c == from ? to : std::string(1, c);
  return result;
}

std::string widened(const std::string& text, int zerosBefore, int zerosAfter) {
  std::string result;
  for (const char c : text) result.append(zerosBefore, 0).append(1, c).append(zerosAfter, 0);
  return result;
}

TEST(MatrixMarket, ReadsEveryRealFlavour) {
  const std::vector<std::tuple<std::string, std::string, Values>> cases{
      {"coordinate real general", "2 2 2\n1 2 3\n2 1 4\n", {0, 3, 4, 0}},
      {"coordinate integer general", "2 2 1\n2 2 -7\n", {0, 0, 0, -7}},
      {"coordinate double general", "2 2 0\n", {0, 0, 0, 0}},
      {"coordinate pattern general", "2 2 2\n1 2\n2 2\n", {0, 1, 0, 1}},
      {"coordinate pattern symmetric", "2 2 2\n1 1\n2 1\n", {1, 1, 1, 0}},
      {"coordinate real symmetric", "2 2 2\n1 1 5\n2 1 3\n", {5, 3, 3, 0}},
      {"coordinate real symmetric", "2 2 2\n1 1 5\n1 2 3\n", {5, 3, 3, 0}},
      {"coordinate real symmetric", "3 3 2\n2 1 5\n2 3 6\n", {0, 5, 0, 5, 0, 6, 0, 6, 0}},
      {"coordinate real hermitian", "2 2 1\n2 1 3\n", {0, 3, 3, 0}},
      {"coordinate real skew-symmetric", "2 2 2\n2 1 3\n1 1 0\n", {0, -3, 3, 0}},
      {"array real general", "2 2\n1\n2\n3\n4\n", {1, 3, 2, 4}},
      {"array integer symmetric", "2 2\n1\n2\n3\n", {1, 2, 2, 3}},
      {"array real skew-symmetric", "3 3\n1\n2\n3\n", {0, -1, -2, 1, 0, -3, 2, 3, 0}}};
  for (const auto& [flavour, body, values] : cases) {
    EXPECT_EQ(dense(market(flavour, body)), values) << flavour << "\n" << body;
  }
}

TEST(MatrixMarket, ReadsFilesAsPeopleSaveThem) {
  const std::string text = sampleText();
  const std::string windows = replaced(text, '\n', "\r\n");
  const std::vector<std::string> files{
      windows,
      windows + "\x1A",
      replaced(text, '\n', "\r"),
      replaced(text, '\n', " \n\n\t"),
      replaced(text, ' ', "\t"),
      replaced(text, ' ', "\xC2\xA0"),
      text.substr(0, text.size() - 1),
      text.substr(1),
      "\n" + text,
      "\xEF\xBB\xBF" + text,
      "\xFF\xFE" + widened(windows, 0, 1),
      "\xFE\xFF" + widened(text, 1, 0),
      widened(text, 0, 1),
      std::string("\xFF\xFE\0\0", 4) + widened(text, 0, 3),
      gzipped(text),
      gzipped(text.substr(0, 60)) + gzipped(text.substr(60)),
      "%%MATRIXMARKET Matrix COORDINATE Real GENERAL\n2 2 3\n1 1 1.5\n2 1 -2\n2 2 4\n",
      general("% J\xFCngel\n2 2 3\n1 1 1.5 % first\n% between\n2 1 -2\n2 2 4\n% last\n"),
      general("2 2 3\n1.0e+00 1.0e+00 1.5\n2 +1 -2\n02 2 4\n"),
      general("2 2 5\n2 2 1\n2 1 -2\n1 1 1\n2 2 3\n1 1 0.5\n")};
  for (const std::string& file : files) {
    EXPECT_EQ(dense(file), sampleValues()) << testing::PrintToString(file);
  }
}

TEST(MatrixMarket, ReadsLinesThatCrossTheBuffer) {
  const int n = 20000;
  std::string body = "1 1 " + std::to_string(n) + "\r\n";
  for (int i = 1; i <= n; ++i) body += "1 1 " + std::to_string(i) + "\r\n";
  EXPECT_EQ(dense(gzipped(general(body))), Values{n * (n + 1) / 2.0});
  EXPECT_TRUE(isRefused(general(body + "1 1 1\n"), ":20003: there are more than the 20000"));
}

TEST(MatrixMarket, KeepsStoredZerosButNotThoseOfAnArray) {
  const auto columnsOf = [](const std::string& text) {
    return readSquareMatrix(MemoryFile(text).path()).columns;
  };
  EXPECT_EQ(columnsOf(general("2 2 2\n1 2 0\n1 1 0\n")), (std::vector{0, 1}));
  EXPECT_EQ(columnsOf(market("array real general", "2 2\n0\n0\n7\n0\n")), (std::vector{0, 1, 1}));
}

TEST(MatrixMarket, ReadsNumbersOfCAndFortran) {
  const std::vector<std::pair<const char*, double>> cases{
      {"1.5D+03", 1500}, {"-2.5d-1", -0.25},    {"1Q2", 100},          {"+.5", 0.5}, {"3.", 3},
      {"1e-999", 0},     {"0.1-100", 0.1e-100}, {"0.1+101", 0.1e+101}, {"1E2", 100}, {"0.1", 0.1}};
  for (const auto& [word, value] : cases) EXPECT_EQ(parseReal(word), value) << word;
  for (const char* word : {"+-1", "1-2", "1.0-2", "1e", "0x10", "--1", "+", ".", "1.2.3", "1_0"}) {
    EXPECT_THROW(parseReal(word), BadContent) << word;
  }
}

TEST(MatrixMarket, NamesTheLineAndTheCause) {
  const std::string symmetric = "coordinate real symmetric";
  const std::vector<std::pair<std::string, std::string>> cases{
      {"", ":1: the file is empty"},
      {"Dear reader,\nhere it is.\n", ":1: neither Matrix Market nor PETSc binary"},
      {market("coordinate real", ""), ":1: expected a banner such as"},
      {market("coordinate real general 0-base", ""),
       ":1: the banner has a word too many: '0-base'"},
      {market("coordinate complex general", ""), ":1: the values are complex"},
      {market("sparse real general", ""), ":1: unknown format 'sparse'"},
      {market("coordinate real upper", ""), ":1: unknown symmetry 'upper'"},
      {market("array pattern general", ""), ":1: an array cannot be a pattern"},
      {general("% only this\n"), ":2: the file is truncated: it ends before the size line"},
      {general("2 2\n"), ":2: expected 'rows columns entries', found '2 2'"},
      {general("2 3 1\n1 1 1\n"), ":2: the matrix is 2 x 3, not square"},
      {general("0 0 0\n"), ":2: the size 0 x 0 is not positive"},
      {general("2 2 -1\n"), ":2: the number of entries is negative"},
      {general("2 2 1e30\n"), ":2: '1e30' is too large"},
      {general("2 2 3\n1 1 1\n"), ":3: the file is truncated: it ends after 1 of the 3 entries"},
      {general("2 2 3\n1 1 1\n2 "), ":4: the file is truncated: it ends after 1 of the 3 entries"},
      {general("2 2 1\n1 1 1\n2 2 1\n"), ":4: there are more than the 1 entries that line 2"},
      {general("2 2 1\n3 1 1\n"), ":3: row 3 is out of range 1 to 2"},
      {general("2 2 1\n1 0 1\n"), ":3: column 0 is out of range 1 to 2; indices start at 1"},
      {general("2 2 1\n4294967297 1 1\n"), ":3: row 4294967297 is out of range"},
      {general("2 2 1\n1.5 1 1\n"), ":3: '1.5' is not a whole number"},
      {general("2 2 1\n1 1 1,5\n"), ":3: '1,5' has a comma"},
      {general("2 2 1\n1 1 1 0\n"), ":3: expected 'row column value', found '1 1 1 0'"},
      {general("2 2 1\n1 1 \033[2J\n"), ":3: '?[2J' is not a number"},
      {general("2 2 1\n1 1 NaN\n"), ":3: 'NaN' is not a finite number"},
      {general("2 2 1\n1 1 1e999\n"), ":3: '1e999' is not a finite number"},
      {general("2 2 2\n1 1 1e308\n1 1 1e308\n"), ": repeated entries add up to more than"},
      {general(std::string(2 << 20, '1')), ":2: the line is over a million characters long"},
      {market(symmetric, "2 2 2\n2 1 1\n1 2 1\n"), ":4: entry (1, 2) and its mirror image"},
      {market("coordinate real skew-symmetric", "2 2 1\n1 1 1\n"), ":3: a skew-symmetric matrix"},
      {market("array real general", "2 2\n1 2\n3 4\n"), ":3: expected 'value', found '1 2'"}};
  for (const auto& [file, message] : cases) EXPECT_TRUE(isRefused(file, message)) << message;
}

TEST(MatrixMarket, RefusesHeadersThatPromiseTooMuch) {
  const ReadLimits gigabyte{1e9, false, {}};
  const ReadLimits boundless{1e30, false, {}};
  EXPECT_TRUE(isRefused(general("10000000 10000000 1\n1 1 1\n"),
                        ":2: 10000000 rows and 1 entries need about 3.2 GB of memory", gigabyte));
  EXPECT_TRUE(isRefused(market("array real general", "4000000000 4000000000\n"),
                        ":2: 4000000000 rows and 16000000000000000000 entries need", gigabyte));
  EXPECT_TRUE(isRefused(general("2 2 3000000000\n"),
                        ":2: 2 rows and 3000000000 entries are more than the limit", boundless));
  EXPECT_TRUE(isRefused(general("2 2 2000000000\n"), ":2: the file is truncated", boundless));
}

TEST(MatrixMarket, RefusesValuesBeyondSinglePrecision) {
  EXPECT_TRUE(isRefused(general("1 1 1\n1 1 1e39\n"), ":3: a value is too large", {1e9, true, {}}));
}

TEST(Vectors, AreRowsOrColumnsInEitherFormat) {
  const Values values{1, 0, 3};
  EXPECT_EQ(vectorOfThree(market("array real general", "3 1\n1\n0\n3\n")), values);
  EXPECT_EQ(vectorOfThree(market("array real general", "1 3\n1\n0\n3\n")), values);
  EXPECT_EQ(vectorOfThree(general("3 1 3\n3 1 1\n1 1 1\n3 1 2\n")), values);
  EXPECT_EQ(vectorOfThree(binary({vectorId, 3}, values)), values);
  EXPECT_EQ(vectorOfThree(sampleBinary() + binary({vectorId, 3}, values)), values);
}

TEST(Vectors, MayCallThemselvesSoAndBeSeveral) {
  const Values values{1, 0, 3};
  EXPECT_EQ(vectorOfThree("%%MatrixMarket vector array real general\n3\n1\n0\n3\n"), values);
  EXPECT_EQ(vectorOfThree("%%MatrixMarket vector array real general\n3 1\n1\n0\n3\n"), values);
  EXPECT_EQ(vectorOfThree("%%MatrixMarket vector coordinate real general\n3 2\n3 3\n1 1\n"),
            values);
  const MemoryFile columns(market("array real general", "3 2\n1\n0\n3\n4\n5\n6\n")),
      rows(market("array real general", "2 3\n1\n4\n0\n5\n3\n6\n"));
  EXPECT_EQ(readVectors(columns.path(), 3), (Vectors{values, {4, 5, 6}}));
  EXPECT_EQ(readVectors(rows.path(), 3), (Vectors{values, {4, 5, 6}}));
}

TEST(Amgx, FilesBringTheirRightSide) {
  const std::string entries = "2 2 3\n1 1 1.5\n2 1 -2\n2 2 4\n";
  for (const std::string& body : std::vector<std::string>{
           "%%AMGX rhs\n" + entries + "7\n8\n", "%%AMGX 1 1 sorted rhs\n" + entries + "2\n7\n8\n",
           "%%NVAMG rhs solution\n" + entries + "7 8\n0 0\n",
           "%%AMGX rhs solution\n" + entries + "2\n7\n8\n2\n0\n0\n",
           "%%AMGX base0 diagonal rhs\n2 2 1\n1 0 -2\n1.5\n4\n7\n8\n",
           "%%AMGX 2 2 diagonal rhs\n2 2 0\n1.5 0 -2 4\n7\n8\n"}) {
    EXPECT_EQ(dense(general(body)), sampleValues()) << body;
    EXPECT_EQ(rightSidesOf(general(body)), (Vectors{{7, 8}})) << body;
    EXPECT_EQ(readVectors(MemoryFile(general(body)).path(), 2), (Vectors{{7, 8}})) << body;
  }
  EXPECT_TRUE(
      isRefused(general("%%AMGX rhs\n" + entries + "7\n"), ":7: AmgX's comment promises 2 values"));
  EXPECT_TRUE(isRefused("%%NVAMGBinary\n", ": this is AmgX's binary format"));
}

TEST(Vectors, MustHaveTheRightShape) {
  const ReadLimits three{1e9, false, 3};
  EXPECT_TRUE(isRefused(general("4 1 0\n"), ":2: expected a vector of 3 entries", three));
  EXPECT_TRUE(isRefused(general("3 3 0\n"), ":2: expected vectors, but this is a square", three));
  EXPECT_TRUE(isRefused(market("array real symmetric", "3 1\n"), ":2: a symmetric matrix", three));
  EXPECT_TRUE(isRefused(sampleBinary(), ": byte 60: no vector follows the matrix", three));
}

TEST(PetscBinary, ReadsEitherIndexWidthAndPrecision) {
  const ReadLimits single{1e9, true, {}};
  for (const int indexBytes : {4, 8}) {
    EXPECT_EQ(dense(sampleBinary(indexBytes)), sampleValues());
    EXPECT_EQ(dense(gzipped(sampleBinary(indexBytes))), sampleValues());
    EXPECT_EQ(dense(sampleBinary(indexBytes), single), sampleValues());
    EXPECT_EQ(dense(sampleBinary(indexBytes, 4), single), sampleValues());
  }
  EXPECT_EQ(dense(sampleBinary() + binary({vectorId, 2}, {1, 2})), sampleValues());
}

TEST(PetscBinary, FindsTheSystemAmongItsObjects) {
  const std::string b = binary({vectorId, 2}, {7, 8}), later = binary({vectorId, 2}, {1, 1}),
                    misfit = binary({vectorId, 3}, {1, 2, 3}),
                    indices = binary({1211218, 1, 5}, {}),
                    other = binary({matrixId, 2, 2, 2, 1, 1, 0, 1}, {1, 1}), a = sampleBinary();
  const std::string files[] = {
      a + b,
      b + a,
      a + other + b,
      b + a + later + other,
      misfit + a + indices + b,
      binary({matrixId, 2, 2, -1}, sampleValues()) + binary({matrixId, 2, 1, -1}, {7, 8}),
      a + binary({matrixId, 2, 1, 2, 1, 1, 0, 0}, {7, 8})};
  for (const std::string& file : files) {
    EXPECT_EQ(dense(file), sampleValues());
    EXPECT_EQ(rightSidesOf(file), (Vectors{{7, 8}}));
    EXPECT_EQ(readVectors(MemoryFile(file).path(), 2), (Vectors{{7, 8}}));
  }
  EXPECT_EQ(readVectors(MemoryFile(binary({matrixId, 3, 2, -1}, {1, 4, 2, 5, 3, 6})).path(), 3),
            (Vectors{{1, 2, 3}, {4, 5, 6}}));
}

TEST(PetscBinary, NamesTheByteAndTheCause) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {binary({vectorId, 1}, {1}), ": byte 16: it holds a vector, and no matrix"},
      {binary({1211221, 1}, {}), ": byte 4: the first PETSc object is not a matrix"},
      {binary({matrixId, 2, 3, 0}, {}), ": byte 16: the matrix is 2 x 3, not square"},
      {binary({matrixId, 1, 1, 1, 2}, {}), ": byte 20: row length 2 is out of range 0 to 1"},
      {binary({matrixId, 1, 1, 1, 0}, {}), ": byte 20: the rows hold fewer entries"},
      {binary({matrixId, 1, 1, 1, 1, 1}, {1}), ": byte 24: column 1 is out of range 0 to 0"},
      {binary({matrixId, 1, 1, 1, 1, 0}, {1, 2}), ": byte 32: the values are longer than doubles"},
      {sampleBinary(4, 4), ": byte 48: the file is truncated, or was written in single precision"}};
  for (const auto& [file, message] : cases) EXPECT_TRUE(isRefused(file, message)) << message;
}

TEST(Files, AreRefusedWhereverTheyAreCut) {
  for (const std::string& file : {sampleBinary(), sampleBinary(8), gzipped(sampleText())}) {
    for (std::size_t size = 0; size < file.size(); ++size) {
      EXPECT_TRUE(isRefused(file.substr(0, size), ":")) << size << " of " << file.size();
    }
  }
}

TEST(Files, WithAWrongChecksumAreRefused) {
  std::string file = gzipped(sampleText());
  file[file.size() - 6] ^= 1;
  EXPECT_TRUE(isRefused(file, ": the gzip stream is damaged"));
}

TEST(Files, OfOtherKindsAreRecognised) {
  EXPECT_TRUE(isRefused("MATLAB 5.0 MAT-file", ": this is a MATLAB file"));
  EXPECT_THROW(readSquareMatrix("/"), InputError);
  EXPECT_THROW(readSquareMatrix("no such file"), InputError);
}

// The fuzzer's checks, on every change of one byte to a value that matters to some parser.
TEST(Files, WithOneDamagedByteAreReadOrRefused) {
  for (const std::string& file : {sampleText(), sampleBinary(), sampleBinary(8)}) {
    for (std::size_t place = 0; place < file.size(); ++place) {
      for (const int byte : {0x00, 0x7F, 0xFF, +'\n', +' ', +'-', +'9', +'e'}) {
        std::vector<std::uint8_t> bytes(file.begin(), file.end());
        bytes[place] = byte;
        EXPECT_NO_THROW(LLVMFuzzerTestOneInput(bytes.data(), bytes.size())) << place << " " << byte;
      }
    }
  }
}

}  // namespace
}  // namespace pipegpu::test
