#include "systems/matrix_file.hpp"

#include <new>
#include <utility>

#include "systems/archive.hpp"
#include "systems/archive_contents.hpp"
#include "systems/matrix_market.hpp"
#include "systems/numpy_array.hpp"
#include "systems/petsc_binary.hpp"

namespace pipegpu::systems {
namespace {

FileContents readPlain(InputFile& file, const ReadLimits& limits) {
  const std::string_view start = file.peek(16);
  if (startsWith(start, "MATLAB "))
    throw BadContent("this is a MATLAB file; save the matrix in Matrix Market format");
  if (startsWith(start, "%%NVAMGBinary"))
    throw BadContent("this is AmgX's binary format; have it write matrixmarket");
  if (atNumpyArray(file)) return {entriesOfDense(readNumpyArray(file, limits), limits)};
  if (atPetscObject(file)) return readPetscBinary(file, limits);
  return readMatrixMarket(file, limits);
}

FileContents readUncompressed(InputFile& file, const ReadLimits& limits) {
  return isArchive(file) ? readArchive(file, limits, readPlain) : readPlain(file, limits);
}

FileContents readContents(const std::string& path, const ReadLimits& limits) {
  InputFile file(path, limits);
  if (!isCompressed(file)) return readUncompressed(file, limits);
  Archive compressed(file, limits);
  Archive::Member* only = compressed.next();
  if (!only) throw BadContent("the file is empty");
  return readUncompressed(only->file, limits);
}

void checkSums(const std::vector<double>& values, const ReadLimits& limits) try {
  for (const double value : values) limits.checkValue(value);
} catch (const BadContent&) {
  throw BadContent("repeated entries add up to more than a floating-point number holds");
}

Vectors vectorsOf(const Triplets& triplets, std::int64_t length, const ReadLimits& limits) {
  limits.forLength(length).checkShape(triplets.rows, triplets.columns);
  const bool areColumns = triplets.rows == length;
  Vectors vectors(areColumns ? triplets.columns : triplets.rows, std::vector<double>(length));
  for (const auto& [row, column, value] : triplets.entries)
    (areColumns ? vectors[column][row] : vectors[row][column]) += value;
  for (const std::vector<double>& vector : vectors) checkSums(vector, limits);
  return vectors;
}

template <class Conversion>
auto readAs(const std::string& path, const ReadLimits& limits, Conversion convert) try {
  return convert(readContents(path, limits));
} catch (const BadContent& cause) {
  throw InputError(path, cause.what());
} catch (const std::bad_alloc&) {
  throw InputError(path, "the contents do not fit in memory");
}

}  // namespace

SparseRows readSquareMatrix(const std::string& path, const ReadLimits& limits,
                            Vectors* rightSides) {
  return readAs(path, limits, [&](FileContents contents) {
    SparseRows rows = compress(std::move(contents.main));
    checkSums(rows.values, limits);
    if (rightSides && contents.rightSides)
      *rightSides = vectorsOf(*contents.rightSides, rows.rowCount(), limits);
    return rows;
  });
}

Vectors readVectors(const std::string& path, std::int64_t length, const ReadLimits& limits) {
  return readAs(path, limits.forLength(length), [&](const FileContents& contents) {
    return vectorsOf(contents.rightSides ? *contents.rightSides : contents.main, length, limits);
  });
}

}  // namespace pipegpu::systems
