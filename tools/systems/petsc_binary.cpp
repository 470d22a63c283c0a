// The format, all big-endian:
//   matrix: class id, rows, columns, entries, each row's length, the columns, the values
//   vector: class id, length, the values
#include "systems/petsc_binary.hpp"

#include <cstring>

#include "systems/input_error.hpp"

namespace pipegpu::systems {
namespace {

constexpr std::int64_t firstClassId = 1211211;
constexpr std::int64_t vectorClassId = 1211214;
constexpr std::int64_t matrixClassId = 1211216;
constexpr std::int64_t lastClassId = 1211230;
constexpr std::int64_t denseMarker = -1;

template <class Number, class Bits>
Number decode(std::string_view bytes) {
  Bits bits = 0;
  for (std::size_t i = 0; i < sizeof bits; ++i) bits = bits << 8 | static_cast<uint8_t>(bytes[i]);
  Number number;
  std::memcpy(&number, &bits, sizeof number);
  return number;
}

std::int64_t decodeIndex(std::string_view bytes, std::size_t width) {
  return width == 4 ? decode<int32_t, uint32_t>(bytes) : decode<int64_t, uint64_t>(bytes);
}

// The bytes in an index if an object starts here, else 0.
std::size_t indexWidthAt(InputFile& file) {
  const std::string_view bytes = file.peek(8);
  for (const std::size_t width : {4, 8}) {
    if (bytes.size() < width) break;
    const std::int64_t classId = decodeIndex(bytes, width);
    if (classId >= firstClassId && classId <= lastClassId) return width;
  }
  return 0;
}

class BinaryParser {
 public:
  BinaryParser(InputFile& file, const ReadLimits& limits)
      : file_(file), limits_(limits), indexWidth_(indexWidthAt(file)) {}

  FileContents parse() {
    std::int64_t classId = readIndex();
    if (!limits_.vectorLength) {
      if (classId != matrixClassId) throw BadContent("the first PETSc object is not a matrix");
      FileContents contents = {readMatrix(limits_)};
      if (isAtVectorOf(contents.main.rows)) {
        readIndex();
        contents.rightSides = readVector(limits_.forLength(contents.main.rows));
      }
      return contents;
    }
    if (classId == matrixClassId) {
      readMatrix(limits_.forLength({}));
      if (atEnd()) throw BadContent("no vector follows the matrix");
      classId = readIndex();
    }
    if (classId != vectorClassId) throw BadContent("the PETSc object is not a vector");
    return {readVector(limits_)};
  }

 private:
  bool atEnd() { return file_.peek(1).empty(); }
  bool atObjectEnd() { return atEnd() || atPetscObject(file_); }

  bool isAtVectorOf(std::int64_t length) {
    const std::string_view header = file_.peek(2 * indexWidth_);
    return header.size() >= 2 * indexWidth_ && decodeIndex(header, indexWidth_) == vectorClassId &&
           decodeIndex(header.substr(indexWidth_), indexWidth_) == length;
  }

  std::int64_t readIndex() { return decodeIndex(file_.take(indexWidth_), indexWidth_); }

  int readIndexUpTo(const char* what, std::int64_t largest) {
    const std::int64_t index = readIndex();
    if (index >= 0 && index <= largest) return static_cast<int>(index);
    throw BadContent(std::string(what) + " " + std::to_string(index) + " is out of range 0 to " +
                     std::to_string(largest));
  }

  Triplets readMatrix(const ReadLimits& limits) {
    const std::int64_t rows = readIndex();
    const std::int64_t columns = readIndex();
    const std::int64_t entries = readIndex();
    if (entries == denseMarker) {
      throw BadContent("the matrix is in the native dense format; save it as AIJ");
    }
    limits.checkShape(rows, columns);
    limits.checkSize(rows, entries);

    std::vector<int> lengths;
    std::int64_t left = entries;
    for (std::int64_t row = 0; row < rows; ++row) {
      left -= lengths.emplace_back(readIndexUpTo("row length", left));
    }
    if (left != 0) throw BadContent("the rows hold fewer entries than the header promises");

    Triplets matrix{static_cast<int>(rows), static_cast<int>(columns), {}};
    for (int row = 0; row < rows; ++row) {
      for (int i = 0; i < lengths[row]; ++i) {
        matrix.entries.push_back({row, readIndexUpTo("column", columns - 1), 0});
      }
    }
    readValues(matrix.entries);
    return matrix;
  }

  Triplets readVector(const ReadLimits& limits) {
    const std::int64_t length = readIndex();
    limits.checkShape(length, 1);
    limits.checkSize(length, length);
    Triplets vector{static_cast<int>(length), 1, {}};
    for (int row = 0; row < length; ++row) vector.entries.push_back({row, 0, 0});
    readValues(vector.entries);
    return vector;
  }

  // The file does not name its scalar type; only the place where the object ends shows it.
  void readValues(std::vector<Triplet>& entries) {
    std::string bytes;
    const auto takeFourBytesEach = [&] {
      for (std::size_t i = 0; i < entries.size(); ++i) bytes += file_.take(4);
    };
    takeFourBytesEach();
    const bool isSingle = !entries.empty() && atObjectEnd();
    // Half of a file of doubles looks the same, so floats are believed only where they are native.
    if (isSingle && !limits_.singlePrecision) {
      throw BadContent("the file is truncated, or was written in single precision");
    }
    if (!isSingle) takeFourBytesEach();
    if (!atObjectEnd()) {
      throw BadContent("the values are longer than doubles: complex, or in quadruple precision");
    }
    std::string_view rest = bytes;
    for (Triplet& entry : entries) {
      entry.value = isSingle ? decode<float, uint32_t>(rest) : decode<double, uint64_t>(rest);
      limits_.checkValue(entry.value);
      rest.remove_prefix(isSingle ? 4 : 8);
    }
  }

  InputFile& file_;
  const ReadLimits& limits_;
  std::size_t indexWidth_;
};

}  // namespace

bool atPetscObject(InputFile& file) { return indexWidthAt(file) != 0; }

FileContents readPetscBinary(InputFile& file, const ReadLimits& limits) {
  try {
    return BinaryParser(file, limits).parse();
  } catch (const BadContent& cause) {
    throw InputError(file.path() + ": byte " + std::to_string(file.offset()), cause.what());
  }
}

}  // namespace pipegpu::systems
