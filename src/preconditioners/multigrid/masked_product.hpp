// New values for a product of scalar matrices whose patterns stay. A row of the result is a few
// packs. With sorted rows, a row of the right matrix falls into those lanes in order, so a mask of
// a bit a lane says where. That takes the place of a scatter for each term.
#pragma once

#include "preconditioners/multigrid/block_matrix.hpp"

namespace pipegpu {

class MaskedProduct {
 public:
  // The rows of `right` and `result` must be sorted. Returns nothing if the masks would be mostly
  // empty, as they are for a very long row.
  static std::optional<MaskedProduct> plan(Device& host, const BlockView& left,
                                           const BlockView& right, const BlockView& result);

  // Parts are runs of rows, and the one after the last starts at their end.
  int partCount() const { return static_cast<int>(parts_.size()) - 1; }
  int firstRowOf(int part) const { return parts_[part].firstRow; }
  // Of `right` it reads only the values, and where each row of them starts. `starts` are the
  // result's, and `values` is for the part's own.
  void runPart(const Device& host, int part, const BlockView& left, const BlockView& right,
               const int* starts, Real* values) const;

 private:
  struct Part {
    int firstRow;
    Offset firstMask;
  };
  void writeMasks(Device& host, int part, const BlockView& left, const BlockView& right,
                  const BlockView& result) const;

  std::vector<Part> parts_;  // for the threads, and one to end them
  HostArray<std::uint8_t> masks_;
};

}  // namespace pipegpu
