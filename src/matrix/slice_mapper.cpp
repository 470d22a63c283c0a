#include "matrix/slice_mapper.hpp"

#include <algorithm>

#include "device/grid.hpp"

namespace pipegpu {

SliceMapper::SliceMapper(const Pattern& pattern, const Pattern& nodes, int blockSize, int sliceRows,
                         ValuePart& part)
    : pattern_(pattern), nodes_(nodes), blockSize_(blockSize), part_(part) {
  part.stride = sliceRows;
  part.bundles.reserve(ceilDivide(pattern.rows, ValueBundle::lanes));
}

// In place: copying a run that was just written field by field stalls the processor.
inline void SliceMapper::addRun(int to, int from, int count, int padding) {
  part_.runs.emplace_back() = {to, from, count, padding};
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

void SliceMapper::mapDiagonals(int firstRow, const ValueScatter::Slot* slots, int steps, int to) {
  for (int first = 0; first < part_.stride; first += ValueBundle::lanes) {
    const int end = first + ValueBundle::lanes;
    const Index entries = pattern_.rowsBetween(firstRow + first, firstRow + end).entries();
    if (entries == Index{steps} * ValueBundle::lanes) {
      mapBundle(to + first, steps, [&](int lane) { return firstRow + first + lane; });
      continue;
    }
    const Index from = pattern_.rowStarts[firstRow + first];
    part_.scatters.emplace_back() = {to + first, steps, static_cast<int>(from),
                                     static_cast<int>(entries)};
    const ValueScatter::Slot* own = slots + (from - pattern_.rowStarts[firstRow]);
    const auto added = part_.slots.insert(part_.slots.end(), own, own + entries);
    if (first > 0)
      std::for_each(added, part_.slots.end(), [&](ValueScatter::Slot& slot) { slot -= first; });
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
  const int row = node * size + r, places = steps * size;
  const int from = static_cast<int>(pattern_.rowStarts[row]), length = pattern_.length(row);
  const Index *blocks = nodes_.row(node), *columns = pattern_.row(row);
  const bool hasGaps = length < nodes_.length(node) * size;
  int first = 0, firstPlace = 0;  // of the run that is open
  const auto endRun = [&](int end, int endPlace) {
    addRun(to + firstPlace * part_.stride, from + first, end - first,
           endPlace - firstPlace - (end - first));
    first = end;
    firstPlace = endPlace;
  };
  for (int k = 0, step = 0; hasGaps && k < length; ++k) {
    while ((blocks[step] + 1) * size <= columns[k]) ++step;
    const int place = step * size + static_cast<int>(columns[k] - blocks[step] * size);
    if (place - firstPlace != k - first) endRun(k, place);
  }
  endRun(length, places);
}

void SliceMapper::mapNodes(const int* members, int filled, int steps, int to, int planeSize) {
  for (int first = 0; first < part_.stride && steps > 0; first += ValueBundle::lanes) {
    const int end = first + ValueBundle::lanes;
    for (int r = 0; r < blockSize_; ++r) {
      if (end <= filled && fillBlocks(members + first, r)) {
        mapBundle(to + r * planeSize + first, steps * blockSize_,
                  [&](int lane) { return members[first + lane] * blockSize_ + r; });
        continue;
      }
      for (int lane = first; lane < end; ++lane) {
        mapNodeRow(lane < filled ? members[lane] : -1, r, to + r * planeSize + lane, steps);
      }
    }
  }
}

}  // namespace pipegpu
