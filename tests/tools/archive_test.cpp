// Compressed files, archives and NumPy's formats.
#include <archive.h>
#include <archive_entry.h>

#include "tools/reader_fuzzer.hpp"
#include "tools/reading.hpp"

namespace pipegpu::test {
namespace {

using Members = std::vector<std::pair<std::string, std::string>>;

std::string packed(const Members& members, const char* format, const char* filter = nullptr) {
  const MemoryFile file;
  archive* writer = archive_write_new();
  archive_write_set_format_by_name(writer, format);
  if (filter) archive_write_add_filter_by_name(writer, filter);
  archive_write_set_bytes_in_last_block(writer, 1);
  archive_write_open_filename(writer, file.path().c_str());
  for (const auto& [name, bytes] : members) {
    archive_entry* entry = archive_entry_new();
    archive_entry_set_pathname(entry, name.c_str());
    archive_entry_set_filetype(entry, AE_IFREG);
    archive_entry_set_size(entry, static_cast<la_int64_t>(bytes.size()));
    archive_write_header(writer, entry);
    archive_write_data(writer, bytes.data(), bytes.size());
    archive_entry_free(entry);
  }
  archive_write_free(writer);
  return file.bytes();
}

std::string npyOf(const std::string& type, const std::string& shape, const std::string& bytes,
                  bool isFortran = false) {
  const std::string header = "{'descr': '" + type +
                             "', 'fortran_order': " + (isFortran ? "True" : "False") +
                             ", 'shape': (" + shape + "), }\n";
  return std::string("\x93NUMPY\1\0", 8) + static_cast<char>(header.size()) + '\0' + header + bytes;
}

template <class Number>
std::string bytesOf(const std::vector<Number>& numbers) {
  return {reinterpret_cast<const char*>(numbers.data()), numbers.size() * sizeof(Number)};
}

std::string integers(const std::vector<int>& numbers) {
  return npyOf("<i4", std::to_string(numbers.size()) + ",", bytesOf(numbers));
}

std::string npzOf(const char* format, const std::string& dataShape, const Values& data,
                  Members indices) {
  indices.insert(indices.end(), {{"format.npy", npyOf("|S3", "", format)},
                                 {"shape.npy", npyOf("<i8", "2,", bytesOf<std::int64_t>({2, 2}))},
                                 {"data.npy", npyOf("<f8", dataShape, bytesOf(data))}});
  return packed(indices, "zip");
}

std::string csrOf(const std::vector<int>& starts, const std::vector<int>& columns) {
  return npzOf("csr", "3,", {1.5, -2, 4},
               {{"indptr.npy", integers(starts)}, {"indices.npy", integers(columns)}});
}

std::string column() { return market("array real general", "2 1\n7\n8\n"); }

Members collection() {
  return {{"m/m_coord.mtx", market("array real general", "2 3\n1\n2\n3\n4\n5\n6\n")},
          {"m/m_b.mtx", column()},
          {"m/._m.mtx", "rubbish"},
          {"m/m.mtx", sampleText()},
          {"m/m_Zeros.mtx", general("2 2 0\n")},
          {"m/m_notes.txt", "words"}};
}

TEST(Compression, OfEachKindIsUndone) {
  for (const char* filter : {"bzip2", "xz", "zstd"}) {
    const std::string file = packed({{"a", sampleText()}}, "raw", filter);
    EXPECT_EQ(dense(file), sampleValues()) << filter;
    EXPECT_TRUE(isRefused(file.substr(0, file.size() - 8), ":")) << filter;
  }
}

TEST(Archives, OfTheCollectionBringTheirRightSide) {
  for (const std::string& file :
       {packed(collection(), "ustar", "gzip"), packed(collection(), "gnutar", "xz"),
        packed(collection(), "pax", "bzip2"), packed(collection(), "zip"),
        packed({{"b.mtx", column()}, {"A.mtx", sampleText()}}, "zip")}) {
    EXPECT_EQ(dense(file), sampleValues());
    EXPECT_EQ(rightSidesOf(file), (Vectors{{7, 8}}));
    EXPECT_EQ(readVectors(MemoryFile(file).path(), 2), (Vectors{{7, 8}}));
  }
  EXPECT_EQ(rightSidesOf(packed({{"ted_b/ted_b.mtx", sampleText()}}, "ustar")), Vectors{});
}

TEST(Compression, ByZstandardMayStartWithAFrameToSkip) {
  const std::string skipped("\x50\x2A\x4D\x18\4\0\0\0size", 12), text = sampleText();
  EXPECT_EQ(dense(skipped + packed({{"a", text.substr(0, 50)}}, "raw", "zstd") + skipped +
                  packed({{"a", text.substr(50)}}, "raw", "zstd")),
            sampleValues());
}

TEST(Archives, MayHaveNamesBeyondAscii) {
  std::string file = packed({{"W..rme/A.mtx", sampleText()}}, "zip");
  file.replace(file.find(".."), 2, "\xC3\xA4");
  file[7] |= 8;  // the flag for UTF-8
  EXPECT_EQ(dense(file), sampleValues());
}

TEST(Archives, MayHoldArraysThatAreOfNoUse) {
  const std::string names = npyOf("|S1", "2,", "ab");
  EXPECT_EQ(dense(packed({{"names.npy", names}, {"A.mtx", sampleText()}}, "zip")), sampleValues());
  EXPECT_TRUE(isRefused(packed({{"names.npy", names}}, "zip"),
                        ": names.npy: byte 68: the array holds text"));
}

TEST(Archives, WithAbsurdlyManyRightSidesAreRefused) {
  const MemoryFile file(
      packed({{"A.mtx", sampleText()}, {"b.mtx", general("2 500000 0\n")}}, "zip"));
  Vectors rightSides;
  EXPECT_THROW(readSquareMatrix(file.path(), {}, &rightSides), InputError);
}

TEST(Numpy, ArraysMayBePackedVeryWell) {
  const int length = 8500000;
  const std::string zeros = npyOf("<f8", std::to_string(length) + ",", bytesOf(Values(length, 0)));
  EXPECT_EQ(dense(packed({{"unused.npy", zeros}, {"A.mtx", sampleText()}}, "ustar", "zstd")),
            sampleValues());
}

TEST(Archives, NameWhatIsWrongWithThem) {
  EXPECT_TRUE(
      isRefused(packed({{"notes.txt", "words"}}, "ustar"), ": the archive holds no matrix"));
  EXPECT_TRUE(isRefused(packed({{"A.mtx", sampleText()}, {"M.mtx", sampleText()}}, "zip"),
                        ": the archive holds several matrices, such as A and M"));
  EXPECT_TRUE(isRefused(packed({{"m/m.mtx", general("2 2 1\n3 1 1\n")}}, "ustar"),
                        ": m/m.mtx:3: row 3 is out of range"));
  const std::string whole = packed(collection(), "ustar", "gzip");
  for (std::size_t size = 0; size < whole.size(); size += 7)
    EXPECT_TRUE(isRefused(whole.substr(0, size), ":")) << size;
}

TEST(Archives, ThatUnpackBeyondTheLimitsAreRefused) {
  const std::string megabyte(1000000, 0);
  EXPECT_TRUE(isRefused(packed({{"a.txt", megabyte}}, "zip"),
                        ": it unpacks to more than this machine's memory", {1e5, false, {}}));
  EXPECT_TRUE(isRefused(packed(Members(70, {"a.txt", megabyte}), "ustar", "zstd"),
                        ": it unpacks to over 64 MB and over 200 times"));
  EXPECT_TRUE(isRefused(packed(Members(10001, {"a.txt", ""}), "ustar"),
                        ": the archive has over 10,000 members"));
}

TEST(Numpy, ArraysOfEachTypeAndOrderAreRead) {
  EXPECT_EQ(dense(npyOf("<f8", "2, 2", bytesOf(sampleValues()))), sampleValues());
  EXPECT_EQ(dense(npyOf("<f4", "2L, 2L", bytesOf<float>({1.5, -2, 0, 4}), true)), sampleValues());
  EXPECT_EQ(vectorOfThree(npyOf(">i2", "3,", {"\xFF\xFE\0\0\1\0", 6})), (Values{-2, 0, 256}));
  EXPECT_EQ(vectorOfThree(packed({{"b.npy", npyOf("|u1", "3, 1", "\1\2\xFF")}}, "zip")),
            (Values{1, 2, 255}));
  EXPECT_TRUE(isRefused(npyOf("<c16", "1, 1", ""), ": byte 71: the values are complex"));
  EXPECT_TRUE(isRefused(npyOf("|O", "", ""), ": byte 65: the NumPy type '|O' is not read"));
  EXPECT_TRUE(isRefused(npyOf("<f8", "2000000000, 2000000000", ""),
                        ": byte 88: 0 rows and 4000000000000000000 entries need"));
}

TEST(Numpy, SparseMatricesOfEachFormAreRead) {
  EXPECT_EQ(dense(csrOf({0, 1, 3}, {0, 0, 1})), sampleValues());
  EXPECT_EQ(
      dense(npzOf("csc", "3,", {1.5, -2, 4},
                  {{"indptr.npy", integers({0, 2, 3})}, {"indices.npy", integers({0, 1, 1})}})),
      sampleValues());
  EXPECT_EQ(dense(npzOf("coo", "3,", {4, 1.5, -2},
                        {{"row.npy", integers({1, 0, 1})}, {"col.npy", integers({1, 0, 0})}})),
            sampleValues());
  EXPECT_EQ(dense(npzOf("bsr", "1, 2, 2", sampleValues(),
                        {{"indptr.npy", integers({0, 1})}, {"indices.npy", integers({0})}})),
            sampleValues());
  EXPECT_EQ(dense(npzOf("dia", "2, 2", {-2, 9, 1.5, 4}, {{"offsets.npy", integers({-1, 0})}})),
            sampleValues());
  EXPECT_TRUE(
      isRefused(csrOf({0, 1, 4}, {0, 0, 1}), ": an entry of 'indptr' is out of range 1 to 3"));
  EXPECT_TRUE(
      isRefused(csrOf({0, 1, 3}, {0, -1, 1}), ": an entry of 'indices' is out of range 0 to 1"));
  EXPECT_TRUE(isRefused(csrOf({0, 3}, {0, 0, 1}), ": the array 'indptr' has the wrong shape"));
}

TEST(Numpy, FilesWithOneDamagedByteAreReadOrRefused) {
  for (const std::string& file :
       {npyOf("<f8", "2, 2", bytesOf(sampleValues())), csrOf({0, 1, 3}, {0, 0, 1})}) {
    for (std::size_t place = 0; place < file.size(); ++place) {
      for (const int byte : {0x00, 0xFF, +'9'}) {
        std::vector<std::uint8_t> bytes(file.begin(), file.end());
        bytes[place] = byte;
        EXPECT_NO_THROW(LLVMFuzzerTestOneInput(bytes.data(), bytes.size())) << place << " " << byte;
      }
    }
  }
}

}  // namespace
}  // namespace pipegpu::test
