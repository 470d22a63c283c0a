#include "systems/triangle.hpp"

#include <algorithm>

namespace pipegpu::systems {
namespace {

constexpr int largestBlock = 32;

}  // namespace

std::optional<Triangle> findTriangle(const Triplets& matrix) {
  const auto hasSide = [&](int sign, int size) {
    return std::any_of(matrix.entries.begin(), matrix.entries.end(), [&](const Triplet& entry) {
      return sign * (entry.column / size - entry.row / size) > 0 && entry.value != 0;
    });
  };
  if (hasSide(1, 1) != hasSide(-1, 1)) return Triangle{hasSide(1, 1), 1};
  for (int size = 2; size <= largestBlock; ++size) {
    if (matrix.rows % size != 0 || hasSide(-1, size) || !hasSide(1, size)) continue;
    const auto inBlocks = std::count_if(
        matrix.entries.begin(), matrix.entries.end(),
        [&](const Triplet& entry) { return entry.row / size == entry.column / size; });
    if (inBlocks == std::int64_t{size} * matrix.rows) return Triangle{true, size};
  }
  return std::nullopt;
}

}  // namespace pipegpu::systems
