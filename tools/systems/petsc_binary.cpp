// The format, all big-endian:
//   matrix: class id, rows, columns, entries, each row's length, the columns, the values
//   dense matrix: class id, rows, columns, -1, the values row by row
//   vector: class id, length, the values
//   index set: class id, length, the indices
#include "systems/petsc_binary.hpp"

#include <algorithm>
#include <cstring>

#include "systems/system_finder.hpp"

namespace pipegpu::systems {
namespace {

constexpr std::int64_t firstClassId = 1211211;
constexpr std::int64_t vectorClassId = 1211214;
constexpr std::int64_t matrixClassId = 1211216;
constexpr std::int64_t indexSetClassId = 1211218;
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
    SystemFinder finder(limits_);
    while (!atEnd() && !finder.isDone()) {
      const std::int64_t classId = readIndex();
      if (classId == matrixClassId) {
        finder.addMatrix(readMatrix());
      } else if (classId == vectorClassId) {
        finder.addVector(readDense(readIndex(), 1));
      } else if (classId == indexSetClassId) {
        for (std::int64_t left = readIndex(); left > 0; --left) readIndex();
      } else if (file_.offset() == indexWidth_) {
        throw BadContent("the first PETSc object is not a matrix or a vector, but such as a DM");
      } else {
        break;  // only its own class knows its length
      }
    }
    return finder.take(!atEnd());
  }

 private:
  bool atEnd() { return file_.peek(1).empty(); }
  bool atObjectEnd() { return atEnd() || atPetscObject(file_); }

  std::int64_t readIndex() { return decodeIndex(file_.take(indexWidth_), indexWidth_); }

  int readIndexUpTo(const char* what, std::int64_t largest) {
    const std::int64_t index = readIndex();
    if (index >= 0 && index <= largest) return static_cast<int>(index);
    throw BadContent(std::string(what) + " " + std::to_string(index) + " is out of range 0 to " +
                     std::to_string(largest));
  }

  // Any shape may be a right-hand side's, but a wide one is nothing's.
  void checkSizes(std::int64_t rows, std::int64_t columns, double entries) const {
    if (columns < 1 || rows < columns) limits_.forLength({}).checkShape(rows, columns);
    limits_.checkSize(static_cast<double>(rows), entries);
  }

  Triplets readMatrix() {
    const std::int64_t rows = readIndex();
    const std::int64_t columns = readIndex();
    const std::int64_t entries = readIndex();
    if (entries == denseMarker) return readDense(rows, columns);
    checkSizes(rows, columns, static_cast<double>(entries));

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
    auto entry = matrix.entries.begin();
    for (const double value : readValues(entries)) (entry++)->value = value;
    return matrix;
  }

  Triplets readDense(std::int64_t rows, std::int64_t columns) {
    checkSizes(rows, columns, static_cast<double>(rows) * static_cast<double>(columns));
    Triplets dense{static_cast<int>(rows), static_cast<int>(columns), {}};
    int at = 0;
    for (const double value : readValues(rows * columns))
      dense.addDense(at / dense.columns, at % dense.columns, value), ++at;
    return dense;
  }

  // The file does not name its scalar type; only the place where the object ends shows it.
  std::vector<double> readValues(std::int64_t count) {
    std::string bytes;
    const auto takeFourBytesEach = [&] {
      for (std::int64_t i = 0; i < count; ++i) bytes += file_.take(4);
    };
    takeFourBytesEach();
    const bool isSingle = count > 0 && atObjectEnd();
    // Half of a file of doubles looks the same, so floats are believed only where they are native.
    if (isSingle && !limits_.singlePrecision) {
      throw BadContent("the file is truncated, or was written in single precision");
    }
    if (!isSingle) takeFourBytesEach();
    if (!atObjectEnd()) {
      throw BadContent("the values are longer than doubles: complex, or in quadruple precision");
    }
    std::string_view rest = bytes;
    std::vector<double> values(count);
    for (double& value : values) {
      value = isSingle ? decode<float, uint32_t>(rest) : decode<double, uint64_t>(rest);
      limits_.checkValue(value);
      rest.remove_prefix(isSingle ? 4 : 8);
    }
    return values;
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
