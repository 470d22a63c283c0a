#include "matrix/slice_mapper.hpp"

#include <algorithm>

#include "device/grid.hpp"

namespace pipegpu {

SliceMapper::SliceMapper(const Pattern& pattern, const Pattern& nodes, int blockSize, int sliceRows,
                         ValuePart& part)
    : pattern_(pattern), nodes_(nodes), blockSize_(blockSize), lanes_(sliceRows), part_(part) {
  part.stride = sliceRows * blockSize;
  part.bundles.reserve(ceilDivide(pattern.rows, ValueBundle::lanes));
}

// In place: copying a run that was just written field by field stalls the processor.
inline void SliceMapper::addRun(int to, int from, int count, int padding) {
  part_.runs.emplace_back() = {to, from, count, padding};
}

// Spreads a row over the places from `to`. placeOf(column) ascends, and is asked only if the row
// has gaps.
template <class PlaceOf>
void SliceMapper::mapRow(int row, int to, int places, PlaceOf placeOf) {
  const int from = static_cast<int>(pattern_.rowStarts[row]);
  const int length = pattern_.length(row);
  if (length == places) return addRun(to, from, length, 0);
  int first = 0, firstPlace = 0;  // of the run that is open
  for (int k = 0; k < length; ++k) {
    const int place = placeOf(pattern_.columnIndices[from + k]);
    const int gap = place - firstPlace - (k - first);
    if (gap == 0) continue;
    addRun(to + firstPlace * part_.stride, from + first, k - first, gap);
    first = k;
    firstPlace = place;
  }
  addRun(to + firstPlace * part_.stride, from + first, length - first,
         places - firstPlace - (length - first));
}

// Rows without gaps share a bundle as far as the shortest goes, and then have a run each.
template <class RowOf>
void SliceMapper::mapBundle(int to, int places, RowOf rowOf) {
  ValueBundle& bundle = part_.bundles.emplace_back();
  int shared = places;
  for (int lane = 0; lane < ValueBundle::lanes; ++lane) {
    bundle.from[lane] = static_cast<int>(pattern_.rowStarts[rowOf(lane)]);
    shared = std::min(shared, pattern_.length(rowOf(lane)));
  }
  bundle.to = to;
  bundle.count = shared;
  for (int lane = 0; lane < ValueBundle::lanes && shared < places; ++lane) {
    const int length = pattern_.length(rowOf(lane));
    addRun(to + shared * part_.stride + lane, bundle.from[lane] + shared, length - shared,
           places - length);
  }
}

void SliceMapper::mapDiagonals(int firstRow, const int* diagonals, int steps, int to) {
  for (int first = 0; first < lanes_; first += ValueBundle::lanes) {
    const int end = first + ValueBundle::lanes;
    const Index entries = pattern_.rowsBetween(firstRow + first, firstRow + end).entries();
    if (entries == Index{steps} * ValueBundle::lanes) {
      mapBundle(to + first, steps, [&](int lane) { return firstRow + first + lane; });
      continue;
    }
    part_.scatters.push_back({to + first, steps,
                              static_cast<int>(pattern_.rowStarts[firstRow + first]),
                              static_cast<int>(entries)});
    part_.slots.resize(part_.slots.size() + entries);
    ValueScatter::Slot* slot = part_.slots.data() + part_.slots.size() - entries;
    for (int lane = first; lane < end; ++lane) {
      const Index* columns = pattern_.row(firstRow + lane);
      const int length = pattern_.length(firstRow + lane);
      for (int k = 0, step = 0; k < length; ++k, ++step) {
        while (diagonals[step] + lane != columns[k]) ++step;
        *slot++ = static_cast<ValueScatter::Slot>(step * lanes_ + lane - first);
      }
    }
  }
}

// Whether row r of each of a bundle's nodes has an entry in every column of the node's blocks.
bool SliceMapper::fillBlocks(const int* members, int r) const {
  return blockSize_ == 1 || std::all_of(members, members + ValueBundle::lanes, [&](int node) {
           return pattern_.length(node * blockSize_ + r) == nodes_.length(node) * blockSize_;
         });
}

// Row r of a node, or of an empty lane if that is -1. A step has blockSize_ places.
void SliceMapper::mapNodeRow(int node, int r, int to, int steps) {
  const int size = blockSize_;
  if (node < 0) return addRun(to, 0, 0, steps * size);
  const Index* blocks = nodes_.row(node);
  int step = 0;
  mapRow(node * size + r, to, nodes_.length(node) * size, [&](Index column) {
    while ((blocks[step] + 1) * size <= column) ++step;
    return step * size + static_cast<int>(column - blocks[step] * size);
  });
  part_.runs.back().padding += (steps - nodes_.length(node)) * size;
}

void SliceMapper::mapNodes(const int* members, int filled, int steps, int to) {
  for (int first = 0; first < lanes_ && steps > 0; first += ValueBundle::lanes) {
    const int end = first + ValueBundle::lanes;
    for (int r = 0; r < blockSize_; ++r) {
      if (end <= filled && fillBlocks(members + first, r)) {
        mapBundle(to + r * lanes_ + first, steps * blockSize_,
                  [&](int lane) { return members[first + lane] * blockSize_ + r; });
        continue;
      }
      for (int lane = first; lane < end; ++lane) {
        mapNodeRow(lane < filled ? members[lane] : -1, r, to + r * lanes_ + lane, steps);
      }
    }
  }
}

}  // namespace pipegpu
