#include "systems/read_limits.hpp"

#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <fstream>
#include <sstream>

#include "systems/input_error.hpp"

namespace pipegpu::systems {
namespace {

// At the peak an entry is held as read, sorted into rows, and by PETSc.
constexpr double bytesPerEntry = 40;
// A row is of no use without room for a solver's vectors: about 40 for GMRES(30).
constexpr double bytesPerRow = 320;
constexpr double freelyUnpackedBytes = 64e6, largestRatio = 200;
constexpr int mostMembers = 10000;

}  // namespace

double usableMemoryBytes() {
  double bytes = static_cast<double>(sysconf(_SC_PHYS_PAGES)) * sysconf(_SC_PAGESIZE);
  for (const char* path :
       {"/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"}) {
    if (double limit = 0; std::ifstream(path) >> limit) bytes = std::min(bytes, limit);
  }
  if (rlimit limit{}; getrlimit(RLIMIT_AS, &limit) == 0) {
    bytes = std::min(bytes, static_cast<double>(limit.rlim_cur));
  }
  return bytes;
}

void ReadLimits::checkShape(std::int64_t rows, std::int64_t columns) const {
  const std::string shape = shapeText(rows, columns);
  if (rows < 1 || columns < 1) throw BadContent("the size " + shape + " is not positive");
  if (!vectorLength) {
    if (rows != columns) throw BadContent("the matrix is " + shape + ", not square");
    return;
  }
  if (*vectorLength != anyLength && rows != *vectorLength && columns != *vectorLength) {
    throw BadContent("expected a vector of " + std::to_string(*vectorLength) +
                     " entries, but the size is " + shape);
  }
  if (rows == columns && rows > 1)
    throw BadContent("expected vectors, but this is a square matrix");
  checkSize(static_cast<double>(rows), static_cast<double>(rows) * static_cast<double>(columns));
}

void ReadLimits::checkSize(double rows, double entries) const {
  if (entries < 0) throw BadContent("the number of entries is negative");
  // A vector that is being filled exists already.
  const double bytes = (vectorLength ? 0 : rows * bytesPerRow) + entries * bytesPerEntry;
  if (bytes <= memoryBytes && std::max(rows, entries) <= largestCount) return;

  std::ostringstream cause;
  cause << std::fixed;
  cause.precision(0);
  cause << rows << " rows and " << entries << " entries ";
  cause.precision(1);
  if (bytes > memoryBytes) {
    cause << "need about " << bytes / 1e9 << " GB of memory, and there are " << memoryBytes / 1e9
          << " GB";
  } else {
    cause << "are more than the limit of " << largestCount;
  }
  throw BadContent(cause.str());
}

void ReadLimits::checkUnpacked(double bytes, double packedBytes) const {
  if (bytes > memoryBytes) throw BadContent("it unpacks to more than this machine's memory");
  if (packedBytes >= 0 && bytes > std::max(freelyUnpackedBytes, largestRatio * packedBytes)) {
    throw BadContent(
        "it unpacks to over 64 MB and over 200 times its size; if that is right, unpack it "
        "yourself");
  }
}

void ReadLimits::checkMember(int number, double bytes) const {
  if (number > mostMembers) throw BadContent("the archive has over 10,000 members");
  checkUnpacked(bytes, -1);
}

void ReadLimits::checkValue(double value) const {
  if (!std::isfinite(value)) throw BadContent("a value is not a finite number");
  if (singlePrecision && std::abs(value) > std::numeric_limits<float>::max()) {
    throw BadContent("a value is too large for this single-precision PETSc");
  }
}

}  // namespace pipegpu::systems
