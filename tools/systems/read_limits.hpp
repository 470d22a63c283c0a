// What a reader accepts, so that a header cannot ask for more than the machine or PETSc can hold.
#pragma once

#include <cstdint>
#include <limits>
#include <optional>

namespace pipegpu::systems {

// The least of physical memory, the container's limit and the limit on the address space.
double usableMemoryBytes();

struct ReadLimits {
  // MPI counts with int, whatever PETSc's index type is.
  static constexpr std::int64_t largestCount = std::numeric_limits<int>::max() - 1;

  double memoryBytes = usableMemoryBytes();
  bool singlePrecision = false;
  // The file must hold vectors of this length; if there is none, a square matrix.
  std::optional<std::int64_t> vectorLength;
  static constexpr std::int64_t anyLength = 0;

  ReadLimits forLength(std::optional<std::int64_t> length) const {
    return {memoryBytes, singlePrecision, length};
  }

  // Each throws BadContent.
  void checkShape(std::int64_t rows, std::int64_t columns) const;
  // Counts are real so that products of sizes cannot overflow.
  void checkSize(double rows, double entries) const;
  void checkValue(double value) const;
  // `packedBytes` is negative if it is not known.
  void checkUnpacked(double bytes, double packedBytes) const;
  // `number` counts an archive's members from 1.
  void checkMember(int number, double bytes) const;
};

}  // namespace pipegpu::systems
