#include "matrix/slices.hpp"

#include <algorithm>
#include <climits>
#include <cstdlib>
#include <cstring>
#include <numeric>

#include "device/grid.hpp"
#include "matrix/blocks.hpp"
#include "matrix/diagonals.hpp"
#include "matrix/slice_columns.hpp"
#include "matrix/slice_mapper.hpp"

namespace pipegpu {
namespace {

// Costs, in units of one gathered entry of a slice
constexpr double diagonalEntryCost = 0.65;  // x comes in one load, and there is no index
constexpr double blockEntryCost = 0.5;
constexpr double scatteredRowCost = 0.6;
constexpr double longEntryCost = 1.5;
constexpr double longRowCost = 12;

// A node is a row, or a block row. Both are numbered from the start of the part.
class Slicer {
 public:
  Slicer(const Pattern& pattern, const Pattern& nodes, int firstRow, int blockSize, int sliceRows,
         int longestSliced)
      : nodes_(nodes),
        partRow_(firstRow),
        blockSize_(blockSize),
        lanes_(sliceRows),
        longestSliced_(longestSliced),
        mapper_(pattern, nodes, blockSize, sliceRows, result_.values) {
    result_.headers.reserve(ceilDivide(nodes.rows, sliceRows) * SLICE_FIELDS);
  }

  Slices cut() && {
    const int tileNodes = TILE_ROWS / blockSize_;
    for (int first = 0; first < nodes_.rows; first += tileNodes) {
      result_.markTile();
      const int count = std::min(tileNodes, nodes_.rows - first);
      result_.tileCosts.push_back(cutTile(first, count));
      result_.bandwidth = std::max(result_.bandwidth, bandwidthOfTile(first, count));
    }
    return std::move(result_);
  }

 private:
  // Padding may read up to a slice's rows beyond an entry.
  int bandwidthOfTile(int first, int count) const {
    const int origin = partRow_ / blockSize_ + first;
    int farthest = 0;
    for (const Index* column = nodes_.row(first); column != nodes_.row(first + count); ++column) {
      const int distance = std::abs(static_cast<int>(*column) - origin);
      farthest = std::max(farthest, std::min(distance, nodes_.columns - distance));
    }
    return roundUp<int>(farthest * blockSize_ + lanes_, TILE_ROWS);
  }

  // Rows stay in their order unless sorting them by length saves more than scattering costs.
  // Returns the cost of the tile's product.
  double cutTile(int first, int count) {
    order_.resize(count);
    std::iota(order_.begin(), order_.end(), first);
    if (blockSize_ > 1) {
      const double blocksCost = planSorted();
      emitSorted(first);
      return blocksCost * blockSize_ * blockSize_ * blockEntryCost;
    }
    const auto isTooLong = [&](int node) { return nodes_.length(node) > longestSliced_; };
    if (longestSliced_ < INT_MAX && std::any_of(order_.begin(), order_.end(), isTooLong)) {
      const double cost = planSorted();
      emitSorted(first);
      return cost;
    }
    const double orderedCost = planInOrder(first, count);
    const Index entries = nodes_.rowStarts[first + count] - nodes_.rowStarts[first];
    const double leastSortedCost = static_cast<double>(entries) + scatteredRowCost * count;
    const double sortedCost = orderedCost <= leastSortedCost ? leastSortedCost : planSorted();
    orderedCost <= sortedCost ? emitInOrder(first, count) : emitSorted(first);
    return std::min(orderedCost, sortedCost);
  }

  ValueScatter::Slot* slotsOf(int row) {
    return slots_.data() + (nodes_.rowStarts[row] - firstEntry_);
  }

  double planInOrder(int first, int count) {
    double cost = 0;
    diagonals_.clear();
    diagonalStarts_.assign(1, 0);
    firstEntry_ = nodes_.rowStarts[first];
    slots_.resize(
        std::max<std::size_t>(slots_.size(), nodes_.rowStarts[first + count] - firstEntry_));
    for (int row = first; row < first + count; row += lanes_) {
      const int rows = std::min(lanes_, first + count - row);
      int longest = 0;
      for (int lane = 0; lane < rows; ++lane)
        longest = std::max(longest, nodes_.length(row + lane));
      // Diagonals may hold more padding than gathered steps, but not many more bytes than CSR.
      const Index entries = nodes_.rowStarts[row + rows] - nodes_.rowStarts[row];
      const double limit = std::min<double>(
          {longest / diagonalEntryCost, 1.6 * entries / lanes_, ValueScatter::maxPlaces});
      const int steps = rows == lanes_
                            ? finder_.append(nodes_.rowsBetween(row, row + rows),
                                             static_cast<int>(limit), diagonals_, slotsOf(row))
                            : 0;
      diagonalStarts_.push_back(static_cast<int>(diagonals_.size()));
      cost += lanes_ * (steps > 0 ? steps * diagonalEntryCost : longest);
    }
    return cost;
  }

  // Sorts the tile's nodes, longest first, and decides how many of those become long rows.
  double planSorted() {
    const int count = static_cast<int>(order_.size());
    sortByLength();
    const auto length = [&](int place) { return place < count ? nodes_.length(order_[place]) : 0; };
    double best = 0;
    double longCost = 0;
    int fewest = 0;
    while (length(fewest) > longestSliced_) ++fewest;
    for (int setAside = fewest; setAside <= std::min(count, fewest + lanes_); ++setAside) {
      double cost = longCost;
      for (int place = setAside; place < count; place += lanes_)
        cost += double(lanes_) * length(place);
      if (setAside == fewest || cost < best) {
        best = cost;
        longNodes_ = setAside;
      }
      longCost += longRowCost + longEntryCost * blockSize_ * length(setAside);
    }
    return best + scatteredRowCost * count;
  }

  // Stable, so that neighbours stay together. A counting sort does all but the longest nodes.
  void sortByLength() {
    constexpr int buckets = 128;
    const auto bucket = [&](int node) { return std::max(buckets - 1 - nodes_.length(node), 0); };
    const int first = order_.front();
    const int end = first + static_cast<int>(order_.size());
    int next[buckets + 1] = {};
    for (int node = first; node < end; ++node) ++next[bucket(node) + 1];
    std::partial_sum(next, next + buckets, next);
    for (int node = first; node < end; ++node) order_[next[bucket(node)]++] = node;
    std::sort(order_.begin(), order_.begin() + next[0], [&](int a, int b) {
      return nodes_.length(a) != nodes_.length(b) ? nodes_.length(a) > nodes_.length(b) : a < b;
    });
  }

  void emitInOrder(int first, int count) {
    std::iota(order_.begin(), order_.end(), first);
    for (int place = 0, slice = 0; place < count; place += lanes_, ++slice) {
      const int steps = diagonalStarts_[slice + 1] - diagonalStarts_[slice];
      const int rows = std::min(lanes_, count - place);
      if (steps > 0) {
        emitDiagonals(first + place, diagonals_.data() + diagonalStarts_[slice], steps);
      } else {
        emitGathered(first + place, place, rows, count, rows < lanes_);
      }
    }
  }

  // Long rows come last, as empty lanes that only clear their place in y.
  void emitSorted(int first) {
    const int count = static_cast<int>(order_.size());
    for (int place = 0; place < longNodes_; ++place) {
      for (int r = 0; r < blockSize_; ++r)
        result_.longRows.push_back(partRow_ + order_[place] * blockSize_ + r);
    }
    std::rotate(order_.begin(), order_.begin() + longNodes_, order_.end());
    Offset planeSize = 0;
    for (int place = 0; blockSize_ > 1 && place < count - longNodes_; place += lanes_) {
      planeSize += Offset{nodes_.length(order_[place])} * lanes_ * blockSize_;
    }
    for (int place = 0; place < count; place += lanes_) {
      emitGathered(first * blockSize_, place, std::min(lanes_, count - place), count - longNodes_,
                   true, static_cast<int>(planeSize));
    }
    result_.values.size += planeSize * (blockSize_ - 1);
  }

  // Returns where the slice's values start, in the first plane.
  int beginSlice(int firstRow, int steps, int kind) {
    const auto valuesAt = static_cast<int>(result_.values.size);
    result_.headers.insert(result_.headers.end(),
                           {valuesAt, static_cast<int>(result_.indices.size()), partRow_ + firstRow,
                            steps << SLICE_STEPS_SHIFT | kind});
    result_.values.size += Offset{steps} * lanes_ * blockSize_;
    return valuesAt;
  }

  void emitDiagonals(int firstRow, const int* diagonals, int steps) {
    const int valuesAt = beginSlice(firstRow, steps, SLICE_DIAGONALS);
    result_.indices.insert(result_.indices.end(), diagonals, diagonals + steps);
    ++result_.diagonalSlices;
    mapper_.mapDiagonals(firstRow, slotsOf(firstRow), steps, valuesAt);
  }

  // A slice of order_[place .. place + count). Places from `filledEnd` on get no entries.
  void emitGathered(int firstRow, int place, int count, int filledEnd, bool isScattered,
                    int planeSize = 0) {
    const int* members = order_.data() + place;
    const int filled = std::clamp(filledEnd - place, 0, count);
    int steps = 0;
    int anyColumn = 0;
    for (int lane = 0; lane < filled; ++lane) {
      if (nodes_.length(members[lane]) <= steps) continue;
      steps = nodes_.length(members[lane]);
      anyColumn = static_cast<int>(*nodes_.row(members[lane])) * blockSize_;
    }
    const int lanes = lanes_;
    columns_.assign(std::size_t(steps) * lanes, anyColumn);  // padding must still lie inside x
    for (int lane = 0; lane < filled; ++lane) {
      const Index* columns = nodes_.row(members[lane]);
      for (int k = 0, length = nodes_.length(members[lane]); k < length; ++k) {
        columns_[k * lanes + lane] = static_cast<int>(columns[k]) * blockSize_;
      }
    }
    const int origin = partRow_ + firstRow;
    const int kind = blockSize_ > 1 ? int{SLICE_FAR_COLUMNS} : kindOfColumns(columns_, origin);
    const int valuesAt = beginSlice(firstRow, steps, isScattered ? kind | SLICE_SCATTERED : kind);
    if (isScattered) {
      appendShorts(result_.indices, lanes, [&](int lane) {
        return lane < count ? members[lane] * blockSize_ - firstRow : -1;
      });
    }
    appendColumns(result_.indices, columns_, kind, origin);
    if (blockSize_ > 1) result_.indices.push_back(planeSize);
    mapper_.mapNodes(members, filled, steps, valuesAt, planeSize);
  }

  const Pattern nodes_;
  const int partRow_;
  const int blockSize_;
  const int lanes_;
  const int longestSliced_;
  Slices result_;
  SliceMapper mapper_;

  // The plan for the tile at hand
  std::vector<int> order_;
  int longNodes_ = 0;
  std::vector<int> diagonals_;
  std::vector<int> diagonalStarts_;
  std::vector<ValueScatter::Slot> slots_;  // for its entries, which start at firstEntry_
  Index firstEntry_ = 0;

  // Scratch
  DiagonalFinder finder_;
  std::vector<int> columns_;
};

}  // namespace

void Slices::markTile() {
  tiles.push_back(static_cast<int>(headers.size() / SLICE_FIELDS));
  tiles.push_back(static_cast<int>(longRows.size()));
}

Slices keepAsLongRows(const Pattern& pattern) {
  Slices slices;
  for (int row = 0; row < pattern.rows; ++row) {
    if (row % TILE_ROWS == 0) {
      slices.markTile();
      slices.tileCosts.push_back(0);
    }
    if (pattern.length(row) == 0) continue;
    slices.longRows.push_back(row);
    slices.tileCosts.back() += longRowCost + longEntryCost * pattern.length(row);
  }
  return slices;
}

Slices cutSlices(const Pattern& part, int firstRow, int blockSize, int sliceRows,
                 int longestSliced) {
  if (blockSize == 1) return Slicer(part, part, firstRow, 1, sliceRows, longestSliced).cut();
  const OwnedPattern blocks = blockPattern(part, blockSize);
  return Slicer(part, blocks.view(), firstRow, blockSize, sliceRows, longestSliced).cut();
}

}  // namespace pipegpu
