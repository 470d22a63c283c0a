#include "preconditioners/multigrid/shared_rows.hpp"

#include <climits>

namespace pipegpu {

SharedRows::SharedRows(const BlockView& pattern, const DeviceTraits& device)
    : height_(pattern.height), longestSliced_(INT_MAX) {
  if (device.shape != Shape::gpu || pattern.rows == 0) return;
  longestSliced_ =
      static_cast<int>(std::clamp<Offset>(Offset{4} * blockCount(pattern) / pattern.rows,
                                          SHORTEST_SHARED_ROW / pattern.width, INT_MAX));
  for (int node = 0; node < pattern.rows; ++node) {
    if (lengthOf(pattern, node) <= longestSliced_) continue;
    nodes_.push_back(node);
    columnCount_ += Offset{lengthOf(pattern, node)} * pattern.width;
  }
}

void SharedRows::writeIndices(const BlockView& pattern, int* indices, Offset at,
                              Offset valuesAt) const {
  int* header = indices + at;
  int* column = header + Offset{count()} * SLICE_FIELDS;
  for (const int node : nodes_) {
    const int length = lengthOf(pattern, node) * pattern.width;
    for (int r = 0; r < height_; ++r, header += SLICE_FIELDS, valuesAt += length) {
      header[SLICE_VALUES_AT] = static_cast<int>(valuesAt);
      header[SLICE_INDICES_AT] = static_cast<int>(column - indices);
      header[SLICE_FIRST_ROW] = node * height_ + r;
      header[SLICE_STEPS_AND_KIND] = length;
    }
    for (int k = pattern.starts[node]; k < pattern.starts[node + 1]; ++k) {
      for (int c = 0; c < pattern.width; ++c)
        *column++ = pattern.columnIndices[k] * pattern.width + c;
    }
  }
}

}  // namespace pipegpu
