#include "matrix/ordering.hpp"

#include <algorithm>
#include <numeric>

#include "device/grid.hpp"
#include "device/share_out.hpp"

namespace pipegpu {
namespace {

// Sorts the rows of a pattern by the places of their columns, one after another.
class RowSorter {
 public:
  explicit RowSorter(const Ordering& places) : places_(places) {}

  // The rows of a node share their columns, and so their order.
  void sort(const Index* row, int length, int firstEntry, Index* columns, int* origins) {
    if (length != static_cast<int>(keys_.size()) || !std::equal(row, row + length, last_)) {
      keys_.resize(length);
      for (int k = 0; k < length; ++k) keys_[k] = Offset{places_[row[k]]} << 32 | k;
      std::sort(keys_.begin(), keys_.end());
    }
    last_ = row;
    for (int k = 0; k < length; ++k) {
      columns[k] = static_cast<Index>(keys_[k] >> 32);
      origins[k] = firstEntry + static_cast<int>(keys_[k] & INT_MAX);
    }
  }

 private:
  const Ordering& places_;
  std::vector<Offset> keys_;  // a place, and below it the entry
  const Index* last_ = nullptr;
};

Buffer uploadPadded(Device& device, const Ordering& picks) {
  Buffer buffer = device.allocate(roundUp<std::size_t>(picks.size(), VECTOR_PADDING) * sizeof(int));
  device.write(buffer.memory(), 0, picks.data(), picks.size() * sizeof(int));
  return buffer;
}

}  // namespace

Ordering invert(const Ordering& ordering) {
  Ordering places(ordering.size());
  for (int place = 0; place < static_cast<int>(ordering.size()); ++place)
    places[ordering[place]] = place;
  return places;
}

OwnedPattern reorder(const Pattern& pattern, const Ordering& ordering, bool movesColumns,
                     std::vector<int>& origins, Device& host) {
  constexpr int partRows = 4096;
  requireFitsInt(pattern.entries());
  OwnedPattern result;
  result.columns = pattern.columns;
  result.rowStarts.reserve(pattern.rows + 1);
  for (const int row : ordering)
    result.rowStarts.push_back(result.rowStarts.back() + pattern.length(row));
  result.columnIndices.resize(pattern.entries());
  origins.resize(pattern.entries());

  const Ordering places = movesColumns ? invert(ordering) : Ordering();
  shareOut(host, ceilDivide(pattern.rows, partRows), [&](int part) {
    RowSorter sorter(places);
    for (int place = part * partRows; place < std::min((part + 1) * partRows, pattern.rows);
         ++place) {
      const int row = ordering[place], length = pattern.length(row);
      const auto firstEntry = static_cast<int>(pattern.rowStarts[row]);
      Index* columns = result.columnIndices.data() + result.rowStarts[place];
      int* rowOrigins = origins.data() + result.rowStarts[place];
      if (movesColumns) {
        sorter.sort(pattern.row(row), length, firstEntry, columns, rowOrigins);
      } else {
        std::copy_n(pattern.row(row), length, columns);
        std::iota(rowOrigins, rowOrigins + length, firstEntry);
      }
    }
  });
  return result;
}

DeviceOrdering::DeviceOrdering(Device& device, const Ordering& ordering)
    : device_(device),
      grid_(planGrid(device.traits(), static_cast<int>(ordering.size()),
                     static_cast<double>(ordering.size()))),
      rows_(uploadPadded(device, ordering)),
      places_(uploadPadded(device, invert(ordering))) {}

void DeviceOrdering::pick(const Buffer& picks, Vector source, Vector target) const {
  if (grid_.rows == 0) return;
  device_.launch(Kernel::pickRows, grid_.groups, grid_, picks.memory(), source.memory,
                 source.offset, target.memory, target.offset);
}

}  // namespace pipegpu
