#include "preconditioners/sweep_layout.hpp"

#include <utility>

#include "device/error.hpp"
#include "device/grid.hpp"
#include "matrix/slice_columns.hpp"
#include "preconditioners/node_scales.hpp"

namespace pipegpu {
namespace {

class SweepSlicer {
 public:
  SweepSlicer(const Factors& factors, const Ordering& places, const DeviceTraits& device,
              SweepValues& values)
      : pattern_(factors.pattern.view()),
        origins_(factors.origins.data()),
        places_(places),
        device_(device),
        values_(values) {}

  void beginStrip(const Strip& strip) { strips_.push_back(strip); }

  void addLevel(const Node* begin, const Node* end) {
    const bool isForward = values_.direction == Direction::forward;
    knownBegin_ = isForward ? strips_.back().firstPlace : places_[end[-1].row] + end[-1].size;
    knownEnd_ = isForward ? places_[begin->row] : strips_.back().endPlace;
    cutLevel(begin, end, values_.direction, device_.sliceRows(),
             [&](auto... slice) { addSlice(slice...); });
  }

  std::vector<int> headers, columns;
  bool hasSharedRows = false;

 private:
  // Where the entries of this sweep start, in one of the node's rows
  Index firstEntry(const Node& node, int r = 0) const {
    const bool isForward = values_.direction == Direction::forward;
    return pattern_.rowStarts[node.row + r] + (isForward ? 0 : node.lower + node.size);
  }
  int placeOfEntry(Index entry) const { return places_[pattern_.columnIndices[entry]]; }

  bool areKnown(int begin, int end) const {
    if (begin >= knownBegin_ && end <= knownEnd_) return true;
    return std::any_of(strips_.begin(), strips_.end() - 1, [&](const Strip& strip) {
      return begin >= strip.firstPlace && end <= strip.endPlace;
    });
  }

  void addSlice(const Node* nodes, int count, int length, bool runsAcross) {
    const int size = nodes->size, firstRow = places_[nodes->row];
    const int width = runsAcross ? CPU_SLICE_ROWS : device_.sliceRows();
    const auto columnsAt = static_cast<int>(columns.size());
    const auto originsAt = static_cast<int>(values_.origins.size());
    for (int lane = 0; values_.readsOwnBlock(size) && lane < count; ++lane)
      addOwnBlock(nodes[lane]);

    int steps = size == 1 && !runsAcross ? addDiagonals(nodes, count, length) : 0;
    int kind = SLICE_DIAGONALS;
    const bool isShared =
        runsAcross && device_.shape == Shape::gpu && length >= SHORTEST_SHARED_ROW;
    hasSharedRows |= isShared;
    if (steps == 0 && length > 0) {
      steps = runsAcross ? ceilDivide(length, width) : length;
      listGathered(nodes, count, steps * width, runsAcross ? 1 : width);
      kind = isShared ? int{SLICE_FAR_COLUMNS} : kindOfColumns(slots_, firstRow);
      if (isShared) columns.push_back(length);
      appendColumns(columns, slots_, kind, firstRow);
    }
    if (steps >= 1 << (31 - SWEEP_STEPS_SHIFT))
      throw Error(Error::Cause::unsupported, "A row of the preconditioner is too long to mirror");

    const auto valuesAt = static_cast<int>(values_.count);
    headers.insert(headers.end(),
                   {valuesAt, columnsAt, firstRow,
                    (isShared ? 0 : steps) << SWEEP_STEPS_SHIFT | count << SWEEP_NODES_SHIFT |
                        size << SWEEP_SIZE_SHIFT | (runsAcross ? SWEEP_ACROSS : 0) | kind});
    using Byte = unsigned char;
    values_.slices.push_back({valuesAt, originsAt, steps, Byte(size), Byte(count), Byte(width)});
    values_.count += Offset{width} * size * (steps + (values_.hasPivots ? size : 0));
    requireFitsInt(std::max<std::size_t>(values_.count, values_.origins.size() + headers.size()));
  }

  void addOwnBlock(const Node& node) {
    for (int r = 0; r < node.size; ++r) {
      const int* own = origins_ + pattern_.rowStarts[node.row + r] + node.lower;
      for (int c = 0; c < node.size; ++c) values_.origins.push_back(own[c]);
    }
    const bool hasEntries = node.length(values_.direction) > 0;
    for (int r = 1; r < node.size; ++r) {
      values_.origins.push_back(
          hasEntries ? origins_[firstEntry(node, r)] - origins_[firstEntry(node)] : 0);
    }
  }

  // Returns the steps, or zero if the entries lie on too many diagonals, or on one that would read
  // a row that is not yet known.
  int addDiagonals(const Node* nodes, int count, int length) {
    const int width = device_.sliceRows();
    const int reach = device_.shape == Shape::gpu ? count : width;
    const std::size_t limit = length + length / 3;
    diagonals_.clear();
    slots_.assign(limit * width, -1);
    for (int lane = 0; lane < count; ++lane) {
      const Index first = firstEntry(nodes[lane]);
      for (std::size_t k = 0; k < std::size_t(nodes[lane].length(values_.direction)); ++k) {
        const int start = placeOfEntry(first + k) - lane;
        std::size_t step = k;
        if (step >= diagonals_.size() || diagonals_[step] != start)
          step = std::find(diagonals_.begin(), diagonals_.end(), start) - diagonals_.begin();
        if (step == diagonals_.size()) {
          if (step == limit || !areKnown(start, start + reach)) return 0;
          diagonals_.push_back(start);
        }
        slots_[step * width + lane] = origins_[first + k];
      }
    }
    columns.insert(columns.end(), diagonals_.begin(), diagonals_.end());
    values_.origins.insert(values_.origins.end(), slots_.data(),
                           slots_.data() + diagonals_.size() * width);
    return static_cast<int>(diagonals_.size());
  }

  // A node's entries lie `stride` slots apart. Leaves their columns in slots_.
  void listGathered(const Node* nodes, int count, int slots, int stride) {
    const std::size_t originsAt = values_.origins.size();
    values_.origins.resize(originsAt + slots, -1);
    const bool isForward = values_.direction == Direction::forward;
    slots_.resize(slots);
    // Padding is spread out, or a transposed sweep would add to one place again and again.
    const int spread = knownEnd_ - knownBegin_ >= 16 ? 15 : 0;
    int padding = isForward ? knownEnd_ - 1 : knownBegin_;
    for (int lane = 0; knownBegin_ == knownEnd_ && lane < count; ++lane) {  // a strip's first level
      if (nodes[lane].length(values_.direction) > 0)
        padding = placeOfEntry(firstEntry(nodes[lane]));
    }
    for (int slot = 0; slot < slots; ++slot)
      slots_[slot] = padding + (isForward ? 0 : slot & spread);
    for (int lane = 0; lane < count; ++lane) {
      const Index first = firstEntry(nodes[lane]);
      for (int k = 0, length = nodes[lane].length(values_.direction); k < length; ++k) {
        slots_[k * stride + lane] = placeOfEntry(first + k);
        values_.origins[originsAt + std::size_t(k) * stride + lane] = origins_[first + k];
      }
    }
  }

  const Pattern pattern_;
  const int* const origins_;
  const Ordering& places_;
  const DeviceTraits& device_;
  SweepValues& values_;
  std::vector<Strip> strips_;          // up to the one at hand
  int knownBegin_ = 0, knownEnd_ = 0;  // the places of its levels before the one at hand

  // Scratch
  std::vector<int> diagonals_, slots_;
};

}  // namespace

SweepLayout::SweepLayout(const Factors& factors, const FactorRule& rule, const Levels& levels,
                         const Ordering& places, Direction direction, const DeviceTraits& device) {
  values.rule = rule;
  values.direction = direction;
  values.nodesAreBlocks = !factors.blockStarts.empty();
  values.hasPivots =
      !hasUnitDiagonal(rule, direction) || (levels.largestNode > 1 && !values.nodesAreBlocks);
  // Growing it, or shrinking it, would hold it twice. What stays untouched costs nothing.
  values.origins.reserve((factors.origins.size() + factors.rows()) / 2 * 5 / 4);
  const std::size_t room = values.origins.capacity();
  SweepSlicer slicer(factors, places, device, values);

  indices.push_back(0);
  const bool isForward = direction == Direction::forward;
  const auto stripCount = static_cast<int>(levels.strips.size());
  for (int index = 0; index < stripCount; ++index) {
    const Strip& strip = levels.strips[isForward ? index : stripCount - 1 - index];
    slicer.beginStrip(strip);
    for (int turn = 0; turn < strip.endLevel - strip.firstLevel; ++turn) {
      const int level = isForward ? strip.firstLevel + turn : strip.endLevel - 1 - turn;
      slicer.addLevel(&levels.nodes[levels.starts[level]],
                      levels.nodes.data() + levels.starts[level + 1]);
      if (levels.threads > 1) {
        addToTasks(strip.thread, turn == 0);
      } else {
        addToLaunches(device, std::exchange(slicer.hasSharedRows, false));
      }
    }
  }

  indices.resize(roundUp<std::size_t>(indices.size(), SLICE_FIELDS));
  for (Sweep& launch : launches) {
    launch.slicesAt = static_cast<int>(indices.size());
    launch.rowsAhead = isForward ? TILE_ROWS : -TILE_ROWS;
  }
  const auto columnsAt = static_cast<int>(indices.size() + slicer.headers.size());
  for (std::size_t at = SLICE_INDICES_AT; at < slicer.headers.size(); at += SLICE_FIELDS)
    slicer.headers[at] += columnsAt;
  indices.insert(indices.end(), slicer.headers.begin(), slicer.headers.end());
  indices.insert(indices.end(), slicer.columns.begin(), slicer.columns.end());
  if (values.origins.size() > room) values.origins.shrink_to_fit();
  values.slices.shrink_to_fit();
}

void SweepLayout::addToLaunches(const DeviceTraits& device, bool hasSharedRows) {
  const auto slices = static_cast<int>(values.slices.size());
  const int groups =
      groupsForSlices(device, slices - indices.back(),
                      static_cast<double>(values.count - values.startOf(indices.back())));
  const auto listed = static_cast<int>(indices.size()) - 1;
  if (groups > 1 || launches.empty() || launches.back().groups > 1) {
    launches.push_back({0, 0, listed, listed, groups, 0, 0, values.hasPivots, 0, 0});
  } else if (device.shape == Shape::cpu) {  // one worker needs no barrier between levels
    indices.back() = slices;
    return;
  }
  launches.back().hasSharedRows |= hasSharedRows;
  ++launches.back().endLevel;
  indices.push_back(slices);
}

// The next thread follows a task or two behind, and hears of each through the caches.
void SweepLayout::addToTasks(int thread, bool beginsStrip) {
  constexpr Offset valuesOfTask = 1500;
  const auto slices = static_cast<int>(values.slices.size());
  const auto listed = static_cast<int>(indices.size()) - 1;
  if (beginsStrip ||
      values.startOf(indices[listed]) - values.startOf(indices[listed - 1]) >= valuesOfTask) {
    launches.push_back({0, 0, listed, listed + 1, 1, 0, 0, values.hasPivots, 0, 0});
    threads.push_back(thread);
    indices.push_back(slices);
  } else {
    indices.back() = slices;
  }
}

}  // namespace pipegpu
