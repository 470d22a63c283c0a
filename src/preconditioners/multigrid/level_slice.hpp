// One slice of a level's matrix, as kernels/preconditioners/cycle.h reads it.
#pragma once

#include <climits>

#include "preconditioners/multigrid/block_matrix.hpp"
#include "preconditioners/multigrid/halves.hpp"

namespace pipegpu {

inline int slicedLength(const BlockView& matrix, int node, int longestSliced) {
  return lengthOf(matrix, node) > longestSliced ? 0 : lengthOf(matrix, node);
}

// The nodes of a slice
struct SliceNodes {
  const BlockView& matrix;
  int first, count, longestSliced, lanes;
  bool runsAcross;

  const int* columns(int lane) const { return matrix.columnIndices + matrix.starts[first + lane]; }
  int length(int lane) const { return slicedLength(matrix, first + lane, longestSliced); }
  int stride() const { return runsAcross ? 1 : lanes; }
  int valueCount(const int* header) const {
    return (header[SLICE_STEPS_AND_KIND] >> SLICE_STEPS_SHIFT) * lanes * matrix.height *
           matrix.width;
  }
  // No row may be longer.
  bool areAllOfLength(int steps) const {
    return longestSliced == INT_MAX &&
           matrix.starts[first + count] - matrix.starts[first] == steps * count;
  }
  int longestLane() const {
    int longest = 0;
    for (int lane = 1; lane < count; ++lane)
      longest = length(lane) > length(longest) ? lane : longest;
    return longest;
  }
};

// Of a split scale the entries take only the power of two, so that a symmetric matrix is rounded
// symmetrically. The rest is a factor of the row's product.
struct RowScales {
  const Real* given;
  bool areSplit;

  Real operator[](Offset row) const {
    return !given ? 1 : areSplit ? withoutMantissa(given[row]) : given[row];
  }
};

// Sets a header's base, steps and kind, and as its offsets the sizes. Returns the most rows between
// one of the slice's and one that it reads, for padding too.
int measureSlice(const SliceNodes& nodes, int* header);
// For this and the next, the header has its offsets in the layout's `indices` and values.
void writeSliceColumns(const SliceNodes& nodes, const int* header, int* indices);
// `values` are the slice's own: floats or Reals.
template <class Value>
void fillSlice(const SliceNodes& nodes, const int* header, const int* indices, RowScales scales,
               Value* values);
// Whether as many of these are normal numbers as the slice has nonzeros
bool holdsAll(const SliceNodes& nodes, const float* values, int count);

}  // namespace pipegpu
