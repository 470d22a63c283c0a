// What AmgX adds to Matrix Market: a comment of keywords, and lists of values after the entries.
#pragma once

#include <string_view>
#include <vector>

#include "systems/sparse_rows.hpp"

namespace pipegpu::systems {

// Each function throws BadContent.
class AmgxExtras {
 public:
  // Ignores any comment but AmgX's. The words are in lower case, without the percent signs.
  void noteComment(const std::vector<std::string_view>& words);

  int firstIndex() const { return firstIndex_; }
  bool hasRightSide() const { return hasRightSide_; }
  // The most values that may follow the entries of a matrix of so many rows
  std::size_t mostValues(int rows) const;
  // Those are the diagonal's blocks, b and x. Each vector may follow its length.
  void addValues(const std::vector<double>& values, FileContents& contents) const;

 private:
  std::size_t diagonalValues(int rows) const {
    return hasDiagonal_ ? std::size_t{1} * rows * blockSize_ : 0;
  }
  std::size_t vectors() const { return (hasRightSide_ ? 1 : 0) + (hasSolution_ ? 1 : 0); }

  int blockSize_ = 1, firstIndex_ = 1;
  bool hasDiagonal_ = false, hasRightSide_ = false, hasSolution_ = false;
};

}  // namespace pipegpu::systems
