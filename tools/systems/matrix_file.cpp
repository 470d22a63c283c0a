#include "systems/matrix_file.hpp"

#include <array>
#include <new>
#include <utility>

#include "systems/input_error.hpp"
#include "systems/matrix_market.hpp"
#include "systems/petsc_binary.hpp"

namespace pipegpu::systems {
namespace {

// Files that are often mistaken for a matrix, by the bytes at a given offset.
void refuseContainers(InputFile& file) {
  struct Signature {
    std::size_t offset;
    std::string_view bytes;
    const char* cause;
  };
  static constexpr std::array<Signature, 6> signatures{
      {{257, {"ustar\0", 6}, "this is a tar archive; unpack it and name the .mtx file inside"},
       {257, {"ustar  \0", 8}, "this is a tar archive; unpack it and name the .mtx file inside"},
       {0, "PK\3\4", "this is a zip archive; unpack it and name the .mtx file inside"},
       {0, "BZh", "this is compressed with bzip2; unpack it, or use gzip"},
       {1, "7zXZ", "this is compressed with xz; unpack it, or use gzip"},
       {0, "MATLAB ", "this is a MATLAB file; save the matrix in Matrix Market format"}}};
  const std::string_view start = file.peek(512);
  for (const auto& [offset, bytes, cause] : signatures) {
    if (offset < start.size() && startsWith(start.substr(offset), bytes)) throw BadContent(cause);
  }
}

void checkSums(const std::vector<double>& values, const ReadLimits& limits) try {
  for (const double value : values) limits.checkValue(value);
} catch (const BadContent&) {
  throw BadContent("repeated entries add up to more than a floating-point number holds");
}

template <class Conversion>
auto readAs(const std::string& path, const ReadLimits& limits, Conversion convert) try {
  InputFile file(path);
  refuseContainers(file);
  return convert(atPetscObject(file) ? readPetscBinary(file, limits)
                                     : readMatrixMarket(file, limits));
} catch (const BadContent& cause) {
  throw InputError(path, cause.what());
} catch (const std::bad_alloc&) {
  throw InputError(path, "the contents do not fit in memory");
}

}  // namespace

SparseRows readSquareMatrix(const std::string& path, const ReadLimits& limits) {
  return readAs(path, limits, [&](Triplets triplets) {
    SparseRows rows = compress(std::move(triplets));
    checkSums(rows.values, limits);
    return rows;
  });
}

std::vector<double> readVector(const std::string& path, std::int64_t length, ReadLimits limits) {
  limits.vectorLength = length;
  return readAs(path, limits, [&](const Triplets& triplets) {
    std::vector<double> values(length);
    // One of the two indices is always 0.
    for (const Triplet& entry : triplets.entries) values[entry.row + entry.column] += entry.value;
    checkSums(values, limits);
    return values;
  });
}

}  // namespace pipegpu::systems
