// What codes print and dump: PETSc's text, hypre's IJ, Harwell-Boeing, and bare numbers.
#include <filesystem>
#include <fstream>

#include "tools/reader_fuzzer.hpp"
#include "tools/reading.hpp"

namespace pipegpu::test {
namespace {

// Each holds the sample matrix, and the right-hand side (7, 8).
constexpr const char* systemTexts[] = {
    "Mat Object: 1 MPI process\n  type: seqaij\nrow 0: (0, 1.5) \nrow 1: (0, -2.)  (1, 4.) \n"
    "Vec Object: 1 MPI process\n  type: seq\n7.\n8.\n",

    "step 1\nVec Object: b 2 MPI processes\n  type: mpi\nProcess [0]\n0: 7.\nProcess [1]\n1: 8.\n"
    "  0 KSP Residual norm 1.0e+00\nMat Object: 2 MPI processes\n  type: mpiaij\n  rows=2, cols=2\n"
    "Mat Object: 2 MPI processes\n  type: mpiaij\n  row 0:   (0, 1.5)\n  row 1:   (0, -2.)  (1, "
    "4.)\n"
    "  1 KSP Residual norm 1.0e-09\n",

    "%Mat Object: 1 MPI process\n%  type: seqaij\n% Size = 2 2 \n% Nonzeros = 3 \nzzz = "
    "zeros(3,3);\n"
    "zzz = [\n1 1  1.5e+00\n2 1  -2.0e+00\n2 2  4.0e+00\n];\n Mat_0x84_0 = spconvert(zzz);\n"
    "%Vec Object: 1 MPI process\n%  type: seq\nVec_0x84_1 = [\n7.0e+00\n8.0e+00\n];\n",

    "Mat Object: 1 MPI process\n  type: seqdense\n1.5e+00 0.0e+00 \n-2.0e+00 4.0e+00 \n"
    "Mat Object: 1 MPI process\n  type: seqdense\n7.0e+00 \n8.0e+00 \n",

    "A title                                                                 KEY\n"
    "             4             1             1             1             1\n"
    "RUA                        2             2             3             0\n"
    "(3I1)           (3I1)           (3D8.2)             (1P,2F4.0)\n"
    "F                          1             0\n"
    "134\n122\n0.15D+01-.20D+010.40D+01\n 70. 80.\n"};

TEST(Dumps, BringTheirMatrixAndRightSide) {
  for (const std::string text : systemTexts) {
    EXPECT_EQ(dense(text), sampleValues()) << text;
    EXPECT_EQ(rightSidesOf(text), (Vectors{{7, 8}})) << text;
    EXPECT_EQ(readVectors(MemoryFile(text).path(), 2), (Vectors{{7, 8}})) << text;
  }
}

TEST(Dumps, OfAMatrixAloneAreRead) {
  for (const char* text :
       {"1 1 1.5\n2 1 -2\n2 2 4\n", "0 0 1.5\n1 0 -2\n1 1 4\n", "2 2 3\n1 1 1.5\n2 1 -2\n2 2 4\n",
        "2\n0 0 1.5\n1 0 -2\n1 1 4\n", "% size 2 x 2\n1 1 1.5\n2 1 -2\n2 2 4\n2 2 0.0\n",
        "row,col,value\r\n0,0,1.5\r\n1,0,-2\r\n1,1,4\r\n", "1;1;1.5\n2;1;-2\n2;2;4\n",
        "1.0e+00 1.0e+00 1.5\n2.0e+00 1.0e+00 -2\n2.0e+00 2.0e+00 4\n", "# A\n1.5 0\n-2 4\n",
        "0 1 0 1\n0 0 1.5e+00\n1 0 -2\n1 1 4\n", "1 1 1 1\n1 1 1.5\n2 2 2 2\n2 1 -2\n2 2 4\n",
        "[row 0] (0,1.5)\n[row 1] (1,4)\n (0,-2)\n",
        ("Mat Object: 1 MPI process\n  type: seqaij\n%%MatrixMarket matrix coordinate real "
         "general\n"
         "2 2 3\n1 1 1.5\n2 1 -2\n2 2 4\n")}) {
    EXPECT_EQ(dense(text), sampleValues()) << text;
  }
}

TEST(Dumps, WithTheColumnFirstAreNotTakenForTheirTranspose) {
  for (const std::string titles : {"col,row,value", "J I V"})
    EXPECT_TRUE(
        isRefused(titles + "\n0 0 1.5\n0 1 -2\n1 1 4\n", ":1: the titles put the column first"));
}

TEST(Dumps, OfHarwellAndRutherfordBoeingMayBeSymmetric) {
  const auto file = [](const std::string& type, const std::string& values) {
    return "Title\n 3 1 1 1\n" + type + " 2 2 3 0\n(10I8) (10I8) (4E20.12)\n1 3 4\n1 2 2\n" +
           values;
  };
  EXPECT_EQ(dense(file("rsa", "1.5 -2 4\n")), (Values{1.5, -2, -2, 4}));
  EXPECT_EQ(dense(file("RZA", "0 -2 0\n")), (Values{0, 2, -2, 0}));
  EXPECT_EQ(dense(file("psa", "")), (Values{1, 1, 1, 1}));
  EXPECT_TRUE(isRefused(file("CUA", ""), ":3: the values are complex"));
  EXPECT_TRUE(isRefused(file("RSE", ""), ":3: the matrix is in elemental form"));
  EXPECT_TRUE(isRefused(file("RSA", ""), ":6: the file is truncated in its values"));
}

TEST(Dumps, OfAVectorAreRead) {
  for (const char* text : {"2\n0\n3\n", "2 0 3\n", "2 0\n3\n", "3\n2\n0\n3\n", "b\n2.0\n0.0\n3.0\n",
                           "0 2\n0 2\n1 0\n2 3\n", "1 2\n2 0\n3 3\n", "2.0, 0.0, 3.0\n"}) {
    EXPECT_EQ(vectorOfThree(text), (Values{2, 0, 3})) << text;
  }
  EXPECT_EQ(readVectors(MemoryFile("7 4\n8 5\n9 6\n").path(), 3), (Vectors{{7, 8, 9}, {4, 5, 6}}));
  EXPECT_TRUE(isRefused("1,5\n2,5\n3,5\n", ":1: '1,5' has a comma", {1e9, false, 3}));
  EXPECT_TRUE(isRefused("5\n6\n", ": expected a vector of 3 entries", {1e9, false, 3}));
}

TEST(Dumps, OfSeveralRanksAreJoined) {
  std::string folder = testing::TempDir() + "pipegpu-XXXXXX";
  ASSERT_TRUE(mkdtemp(folder.data()));
  std::ofstream(folder + "/A.00000") << "0 0 0 0\n0 0 1.5\n";
  std::ofstream(folder + "/A.00001") << "1 1 1 1\n1 0 -2\n1 1 4\n";
  std::ofstream(folder + "/b.00000") << "0 0\n0 7\n";
  std::ofstream(folder + "/b.00001") << "1 1\n1 8\n";
  std::ofstream(folder + "/c.0") << "1\n7\n";
  std::ofstream(folder + "/c.1") << "2\n8\n9\n";
  EXPECT_EQ(readSquareMatrix(folder + "/A.00000").values, (Values{1.5, -2, 4}));
  EXPECT_EQ(readVectors(folder + "/b.00000", 2), (Vectors{{7, 8}}));
  EXPECT_EQ(readVectors(folder + "/c.0", 3), (Vectors{{7, 8, 9}}));
  EXPECT_THROW(readSquareMatrix(folder + "/A.00001"), InputError);
  std::filesystem::remove_all(folder);
}

TEST(Dumps, NameWhatIsWrongWithThem) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"1 1 1\n2 2.5 1\n1 2 3\n2 1 3\n", ":2: expected 'row column value'"},
      {"1 1 1\n2 2 x\n", ":2: 'x' is not a number"},
      {"1\n2\n3\n", ": it is a column of numbers"},
      {"0 0 0 0\n0 0 1\n0 1 1\n", ": entry (0, 1) is outside the 1 rows; is this only one rank's"},
      {"Mat Object:\nrow 0: (0, 1.)\nrow 2: (0, 1.)\n", ":3: expected row 1"},
      {"Mat Object:\nrow 0: (0, 1.) (1, 2.)\n", ":2: the matrix is 1 x 2, not square"},
      {"Mat Object:\nrow 0: (0, 1.\n", ":2: expected pairs"},
      {"Mat Object:\nrow 0: (0, 1. + 2. i)\n", ":2: the values are complex"},
      {"Mat Object: 1 MPI process\n  rows=2, cols=2\n", ":2: it holds no matrix's entries"},
      {"zzz = [\n1 1 1\n", ":2: the file is truncated"},
      {"\x89HDF\r\n\x1A\n", ": this is an HDF5 file"},
      {"\x80\x04\x95", ": this is a Python pickle"},
      {"<?xml version", ": this is an XML file"},
      {"-matload_block_size 1\n", ": this is PETSc's .info file"},
      {std::string("\x10\0\0\0\3\0\0\0", 8), ":1: this is binary data"}};
  for (const auto& [file, message] : cases) EXPECT_TRUE(isRefused(file, message)) << message;
}

struct Reading {
  std::size_t entries;
  std::string notes;
};

Reading interpreted(const std::string& text, std::optional<bool> isHalfOfSymmetric = {}) {
  Interpretation interpretation = {isHalfOfSymmetric, {}};
  Reading reading = {
      readSquareMatrix(MemoryFile(text).path(), {}, nullptr, &interpretation).values.size(), ""};
  for (const std::string& note : interpretation.notes) reading.notes += note;
  return reading;
}

TEST(Triangles, AreCompletedIfPetscWroteThemOrTheUserAsks) {
  const std::string upper = "zzz = [\n1 1 2\n1 2 -1\n2 2 2\n];\n";
  EXPECT_EQ(interpreted(upper).entries, 4U);
  EXPECT_NE(interpreted(upper).notes.find("is read as symmetric"), std::string::npos);
  EXPECT_EQ(interpreted(upper, false).entries, 3U);
  EXPECT_EQ(interpreted(sampleText()).entries, 3U);
  EXPECT_NE(interpreted(sampleText()).notes.find("add -symmetric"), std::string::npos);
  EXPECT_EQ(interpreted(sampleText(), true).entries, 4U);
  const std::string blocks =
      "zzz = [\n1 1 4\n1 2 1\n2 1 1\n2 2 4\n3 3 4\n3 4 1\n4 3 1\n4 4 4\n2 3 1\n";
  EXPECT_EQ(interpreted(blocks + "];\n").entries, 10U);
  EXPECT_EQ(interpreted(blocks + "3 2 5\n];\n").notes, "");
}

TEST(Dumps, WithOneDamagedByteAreReadOrRefused) {
  for (const std::string file :
       {systemTexts[0], systemTexts[2], systemTexts[4], "0 1 0 1\n0 0 1.5\n1 1 4\n"}) {
    for (std::size_t place = 0; place < file.size(); ++place) {
      for (const int byte : {0x00, +'\n', +' ', +'-', +'9'}) {
        std::vector<std::uint8_t> bytes(file.begin(), file.end());
        bytes[place] = byte;
        EXPECT_NO_THROW(LLVMFuzzerTestOneInput(bytes.data(), bytes.size())) << place << " " << byte;
      }
    }
  }
}

}  // namespace
}  // namespace pipegpu::test
