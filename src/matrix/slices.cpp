#include "matrix/slices.hpp"

#include <algorithm>
#include <climits>
#include <cstring>
#include <numeric>

#include "device/grid.hpp"
#include "matrix/blocks.hpp"

namespace pipegpu {
namespace {

// Costs, in units of one gathered entry of a slice
constexpr double diagonalEntryCost = 0.65;  // x comes in one load, and there is no index
constexpr double scatteredRowCost = 0.6;
constexpr double longEntryCost = 1.5;
constexpr double longRowCost = 12;

// A node is a row, or a block row. Both are numbered from the start of the part.
class Slicer {
 public:
  Slicer(const Pattern& pattern, const Pattern& nodes, int firstRow, int blockSize, int sliceRows)
      : pattern_(pattern),
        nodes_(nodes),
        partRow_(firstRow),
        blockSize_(blockSize),
        lanes_(sliceRows) {}

  Slices cut() && {
    result_.values.stride = lanes_ * blockSize_;
    result_.values.runs.reserve(pattern_.rows + pattern_.rows / 16);
    const int tileNodes = TILE_ROWS / blockSize_;
    for (int first = 0; first < nodes_.rows; first += tileNodes) {
      result_.markTile();
      cutTile(first, std::min(tileNodes, nodes_.rows - first));
    }
    return std::move(result_);
  }

 private:
  // Rows stay in their order unless sorting them by length saves more than scattering costs.
  void cutTile(int first, int count) {
    order_.resize(count);
    std::iota(order_.begin(), order_.end(), first);
    if (blockSize_ == 1) {
      const double orderedCost = planInOrder(first, count);
      const Index entries = nodes_.rowStarts[first + count] - nodes_.rowStarts[first];
      const double leastSortedCost = static_cast<double>(entries) + scatteredRowCost * count;
      if (orderedCost <= leastSortedCost || orderedCost <= planSorted()) {
        return emitInOrder(first, count);
      }
    } else {
      planSorted();
    }
    emitSorted(first);
  }

  double planInOrder(int first, int count) {
    double cost = 0;
    diagonals_.clear();
    diagonalStarts_.assign(1, 0);
    for (int row = first; row < first + count; row += lanes_) {
      const int rows = std::min(lanes_, first + count - row);
      int longest = 0;
      for (int lane = 0; lane < rows; ++lane)
        longest = std::max(longest, nodes_.length(row + lane));
      // Diagonals may hold more padding than gathered steps, but not many more bytes than CSR.
      const Index entries = nodes_.rowStarts[row + rows] - nodes_.rowStarts[row];
      const double limit = std::min(longest / diagonalEntryCost, 1.6 * entries / lanes_);
      const int steps = rows == lanes_ ? findDiagonals(row, static_cast<int>(limit)) : 0;
      diagonalStarts_.push_back(static_cast<int>(diagonals_.size()));
      cost += lanes_ * (steps > 0 ? steps * diagonalEntryCost : longest);
    }
    return cost;
  }

  // Appends lane 0's column on each diagonal that a slice touches, and returns how many; 0 if they
  // are more than `limit`, or if a load would leave x.
  int findDiagonals(int firstRow, int limit) {
    found_.resize(std::max<std::size_t>(found_.size(), limit));
    const int count = mergeDiagonals(firstRow, repeatsFirstRow(firstRow) ? 1 : lanes_, limit);
    if (count == 0 || found_[0] < 0 || found_[count - 1] + lanes_ > nodes_.columns) return 0;
    diagonals_.insert(diagonals_.end(), found_.begin(), found_.begin() + count);
    return count;
  }

  // Whether each row of a slice is the one before, moved a column to the right.
  bool repeatsFirstRow(int firstRow) const {
    const int length = nodes_.length(firstRow);
    Index differs = 0;
    for (int lane = 1; lane < lanes_; ++lane) differs |= nodes_.length(firstRow + lane) ^ length;
    if (differs) return false;
    const Index* columns = nodes_.row(firstRow);
    for (int k = length; k < lanes_ * length; ++k) differs |= columns[k] - columns[k - length] - 1;
    return !differs;
  }

  int mergeDiagonals(int firstRow, int lanes, int limit) {
    int* found = found_.data();
    int count = 0;
    for (int lane = 0; lane < lanes; ++lane) {
      int at = 0;
      const Index* end = nodes_.row(firstRow + lane + 1);
      for (const Index* column = nodes_.row(firstRow + lane); column != end; ++column, ++at) {
        const int diagonal = static_cast<int>(*column) - lane;
        if (at > 0 && found[at - 1] >= diagonal) return 0;  // the row is not sorted
        while (at < count && found[at] < diagonal) ++at;
        if (at < count && found[at] == diagonal) continue;
        if (count == limit) return 0;
        ++count;
        for (int k = at, carried = diagonal; k < count; ++k) std::swap(carried, found[k]);
      }
    }
    return count;
  }

  // Sorts the tile's nodes, longest first, and decides how many of those become long rows.
  double planSorted() {
    const int count = static_cast<int>(order_.size());
    sortByLength();
    const auto length = [&](int place) { return place < count ? nodes_.length(order_[place]) : 0; };
    double best = 0;
    double longCost = 0;
    for (int setAside = 0; setAside <= std::min(count, lanes_); ++setAside) {
      double cost = longCost;
      for (int place = setAside; place < count; place += lanes_)
        cost += double(lanes_) * length(place);
      if (setAside == 0 || cost < best) {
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
    for (int place = 0; place < count; place += lanes_) {
      emitGathered(first * blockSize_, place, std::min(lanes_, count - place), count - longNodes_,
                   true);
    }
  }

  // Returns where the slice's values start.
  int beginSlice(int firstRow, int steps, int kind) {
    const auto valuesAt = static_cast<int>(result_.values.size);
    result_.headers.insert(result_.headers.end(),
                           {valuesAt, static_cast<int>(result_.indices.size()), partRow_ + firstRow,
                            steps << SLICE_STEPS_SHIFT | kind});
    result_.values.size += Offset{steps} * lanes_ * blockSize_ * blockSize_;
    return valuesAt;
  }

  void emitDiagonals(int firstRow, const int* diagonals, int steps) {
    const int valuesAt = beginSlice(firstRow, steps, SLICE_DIAGONALS);
    result_.indices.insert(result_.indices.end(), diagonals, diagonals + steps);
    ++result_.diagonalSlices;
    for (int lane = 0; lane < lanes_; ++lane) {
      int step = 0;
      mapRow(firstRow + lane, valuesAt + lane, steps, [&](Index column) {
        while (diagonals[step] + lane != column) ++step;
        return step;
      });
    }
  }

  // A slice of order_[place .. place + count). Places from `filledEnd` on get no entries.
  void emitGathered(int firstRow, int place, int count, int filledEnd, bool isScattered) {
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
    int farCount = blockSize_ > 1;
    for (const int column : columns_) farCount += column - origin != short(column - origin);

    const int kind = farCount > 0 ? SLICE_FAR_COLUMNS : SLICE_NEAR_COLUMNS;
    const int valuesAt = beginSlice(firstRow, steps, isScattered ? kind | SLICE_SCATTERED : kind);
    if (isScattered) {
      appendShorts(lanes, [&](int lane) {
        return lane < count ? members[lane] * blockSize_ - firstRow : -1;
      });
    }
    if (farCount > 0) {
      result_.indices.insert(result_.indices.end(), columns_.begin(), columns_.end());
    } else {
      appendShorts(steps * lanes, [&](int slot) { return columns_[slot] - origin; });
    }
    for (int lane = 0; lane < lanes && steps > 0; ++lane) {
      for (int r = 0; r < blockSize_; ++r) {
        mapNodeRow(lane < filled ? members[lane] : -1, r, valuesAt + r * lanes + lane, steps);
      }
    }
  }

  // Row r of a node, or of an empty lane if that is -1. A step has blockSize_ places.
  void mapNodeRow(int node, int r, int to, int steps) {
    const int size = blockSize_;
    if (node < 0) return addRun(to, 0, 0, steps * size);
    const Index* blocks = nodes_.row(node);
    int step = 0;
    mapRow(node * size + r, to, nodes_.length(node) * size, [&](Index column) {
      while ((blocks[step] + 1) * size <= column) ++step;
      return step * size + static_cast<int>(column - blocks[step] * size);
    });
    result_.values.runs.back().padding += (steps - nodes_.length(node)) * size;
  }

  // Spreads a row over the places from `to`. placeOf(column) ascends, and is asked only if the row
  // has gaps.
  template <class PlaceOf>
  void mapRow(int row, int to, int places, PlaceOf placeOf) {
    std::vector<ValueRun>& runs = result_.values.runs;
    const int from = static_cast<int>(pattern_.rowStarts[row]);
    const int length = pattern_.length(row);
    if (length == places) return addRun(to, from, length, 0);
    addRun(to, from, 0, 0);
    int next = 0;
    for (int k = 0; k < length; ++k, ++next) {
      const int place = placeOf(pattern_.columnIndices[from + k]);
      if (place > next) {
        runs.back().padding = place - next;
        addRun(to + place * result_.values.stride, from + k, 0, 0);
        next = place;
      }
      ++runs.back().count;
    }
    runs.back().padding = places - next;
  }

  // In place: copying a run that was just written field by field stalls the processor.
  void addRun(int to, int from, int count, int padding) {
    result_.values.runs.emplace_back() = {to, from, count, padding};
  }

  template <class Value>
  void appendShorts(int count, Value value) {
    shorts_.resize(count);
    for (int i = 0; i < count; ++i) shorts_[i] = static_cast<short>(value(i));
    const std::size_t at = result_.indices.size();
    result_.indices.resize(at + count / 2);
    if (count > 0) std::memcpy(&result_.indices[at], shorts_.data(), count * sizeof(short));
  }

  const Pattern pattern_;
  const Pattern nodes_;
  const int partRow_;
  const int blockSize_;
  const int lanes_;
  Slices result_;

  // The plan for the tile at hand
  std::vector<int> order_;
  int longNodes_ = 0;
  std::vector<int> diagonals_;
  std::vector<int> diagonalStarts_;

  // Scratch
  std::vector<int> found_, columns_;
  std::vector<short> shorts_;
};

}  // namespace

void Slices::markTile() {
  tiles.push_back(static_cast<int>(headers.size() / SLICE_FIELDS));
  tiles.push_back(static_cast<int>(longRows.size()));
}

Slices cutSlices(const Pattern& part, int firstRow, int blockSize, int sliceRows) {
  if (blockSize == 1) return Slicer(part, part, firstRow, 1, sliceRows).cut();
  const OwnedPattern blocks = blockPattern(part, blockSize);
  return Slicer(part, blocks.view(), firstRow, blockSize, sliceRows).cut();
}

}  // namespace pipegpu
