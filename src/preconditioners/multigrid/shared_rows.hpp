// The nodes of a level's matrix that would keep a GPU's other work-items waiting.
#pragma once

#include <cmath>

#include "preconditioners/multigrid/block_matrix.hpp"

namespace pipegpu {

// They follow the slices in both buffers, as kernels/preconditioners/cycle.h reads them.
class SharedRows {
 public:
  SharedRows(const BlockView& pattern, const DeviceTraits& device);

  // A node with more blocks is one of them.
  int longestSliced() const { return longestSliced_; }
  int count() const { return static_cast<int>(nodes_.size()) * height_; }
  Offset indexCount() const { return Offset{count()} * SLICE_FIELDS + columnCount_; }
  Offset valueCount() const { return columnCount_ * height_; }

  // Their headers start at indices[at], and their values at `valuesAt`.
  void writeIndices(const BlockView& pattern, int* indices, Offset at, Offset valuesAt) const;

  // Returns false if a value is beyond their range.
  template <class Value>
  bool fill(const BlockView& matrix, const Real* rowScales, Value* values) const {
    bool fits = true;
    for (const int node : nodes_) {
      const Real* entry = matrix.values + valuesAt(matrix, node);
      for (Offset r = 0; r < height_; ++r) {
        const Real scale = rowScales ? rowScales[Offset{node} * height_ + r] : 1;
        for (int k = 0; k < lengthOf(matrix, node) * matrix.width; ++k, ++entry) {
          *values = static_cast<Value>(scale * *entry);
          fits &= std::isnormal(*values++) == std::isnormal(*entry);
        }
      }
    }
    return fits;
  }

 private:
  int height_, longestSliced_;
  std::vector<int> nodes_;
  Offset columnCount_ = 0;
};

}  // namespace pipegpu
