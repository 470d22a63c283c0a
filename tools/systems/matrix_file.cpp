#include "systems/matrix_file.hpp"

#include <new>
#include <utility>

#include "systems/archive.hpp"
#include "systems/archive_contents.hpp"
#include "systems/foreign_formats.hpp"
#include "systems/numpy_array.hpp"
#include "systems/packing.hpp"
#include "systems/petsc_binary.hpp"
#include "systems/text_file.hpp"
#include "systems/triangle.hpp"

namespace pipegpu::systems {
namespace {

// Every solver keeps a solution for each.
constexpr int mostRightSides = 10000;

FileContents readPlain(InputFile& file, const ReadLimits& limits) {
  refuseForeignFormat(file);
  if (atNumpyArray(file)) return {entriesOfDense(readNumpyArray(file, limits), limits)};
  if (atPetscObject(file)) return readPetscBinary(file, limits);
  return readText(file, limits);
}

FileContents readUncompressed(InputFile& file, const ReadLimits& limits) {
  return isArchive(file) ? readArchive(file, limits, readPlain) : readPlain(file, limits);
}

FileContents readContents(const std::string& path, const ReadLimits& limits) {
  InputFile file(path, limits);
  if (compressionOf(file) == Compression::none) return readUncompressed(file, limits);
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
  const int count = areColumns ? triplets.columns : triplets.rows;
  if (count > mostRightSides) {
    throw BadContent("it has " + std::to_string(count) +
                     " right-hand sides, and at most 10,000 are read; a few would do");
  }
  Vectors vectors(count, std::vector<double>(length));
  for (const auto& [row, column, value] : triplets.entries)
    (areColumns ? vectors[column][row] : vectors[row][column]) += value;
  for (const std::vector<double>& vector : vectors) checkSums(vector, limits);
  return vectors;
}

// PETSc writes the upper triangle of an SBAIJ matrix as if it were the whole.
void interpretTriangle(FileContents& contents, const Interpretation& interpretation) {
  const std::optional<bool> asked = interpretation.isHalfOfSymmetric;
  if (asked == false) return;
  const std::optional<Triangle> triangle = findTriangle(contents.main);
  if (!triangle) return;
  const std::string finding =
      std::string("it holds only the ") + (triangle->isUpper ? "upper" : "lower") + " triangle";
  if (!asked && !(contents.isFromPetsc && triangle->isUpper)) {
    contents.notes.push_back(finding + "; if that stands for a symmetric matrix, add -symmetric");
    return;
  }
  addMirrorImages(contents.main.entries, 1, triangle->blockSize);
  if (!asked) {
    contents.notes.push_back(finding + ", as PETSc writes SBAIJ, and is read as symmetric; " +
                             "-symmetric 0 solves with the triangle itself");
  }
}

void passOnNotes(const std::string& path, const FileContents& contents, Interpretation& to) {
  for (const std::string& note : contents.notes)
    to.notes.push_back(std::string(path).append(": ").append(note));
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

SparseRows readSquareMatrix(const std::string& path, const ReadLimits& limits, Vectors* rightSides,
                            Interpretation* interpretation) {
  return readAs(path, limits, [&](FileContents contents) {
    if (interpretation) {
      interpretTriangle(contents, *interpretation);
      passOnNotes(path, contents, *interpretation);
    }
    SparseRows rows = compress(std::move(contents.main));
    checkSums(rows.values, limits);
    if (rightSides && contents.rightSides)
      *rightSides = vectorsOf(*contents.rightSides, rows.rowCount(), limits);
    return rows;
  });
}

Vectors readVectors(const std::string& path, std::int64_t length, const ReadLimits& limits,
                    Interpretation* interpretation) {
  return readAs(path, limits.forLength(length), [&](const FileContents& contents) {
    if (interpretation) passOnNotes(path, contents, *interpretation);
    return vectorsOf(contents.rightSides ? *contents.rightSides : contents.main, length, limits);
  });
}

}  // namespace pipegpu::systems
