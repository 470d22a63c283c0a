// Records where the entries of a slice's rows go among the values.
#pragma once

#include "matrix/pattern.hpp"
#include "matrix/value_map.hpp"

namespace pipegpu {

// A node is a row of `pattern`, or a block row. In both functions the slice's values start at `to`.
class SliceMapper {
 public:
  SliceMapper(const Pattern& pattern, const Pattern& nodes, int blockSize, int sliceRows,
              ValuePart& part);

  // Consecutive rows, with the `slots` that DiagonalFinder gave their entries.
  void mapDiagonals(int firstRow, const ValueScatter::Slot* slots, int steps, int to);
  // The first `filled` lanes hold `members`, and the rest are empty.
  void mapNodes(const int* members, int filled, int steps, int to, int planeSize);

 private:
  bool fillBlocks(const int* members, int r) const;
  void mapNodeRow(int node, int r, int to, int steps);
  template <class RowOf>
  void mapBundle(int to, int places, RowOf rowOf);
  void addRun(int to, int from, int count, int padding);

  Pattern pattern_;
  Pattern nodes_;
  int blockSize_;
  ValuePart& part_;
};

}  // namespace pipegpu
