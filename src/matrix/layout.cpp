#include "matrix/layout.hpp"

#include <algorithm>

#include "device/grid.hpp"
#include "device/share_out.hpp"
#include "matrix/blocks.hpp"
#include "matrix/lent_rows.hpp"
#include "matrix/long_rows.hpp"
#include "matrix/planes.hpp"
#include "matrix/row_shares.hpp"
#include "matrix/slices.hpp"
#include "policy/tuning.hpp"

namespace pipegpu {
namespace {

// Blocks pay from about this fill: they need a third of the reads of x, and few indices.
constexpr double payingBlockFill = 0.8;
constexpr double requestedBlockFill = 0.25;
// Beyond this many stored values an entry, slices would outgrow 1.3 times the bytes of CSR.
constexpr double maxPaddedRatio = 1.7;

using Parts = std::vector<Slices>;

template <class Count>
std::size_t total(const Parts& parts, Count count) {
  std::size_t sum = 0;
  for (const Slices& part : parts) sum += count(part);
  return sum;
}

std::size_t slicedValues(const Parts& parts) {
  return total(parts, [](const Slices& part) { return part.values.size; });
}

// With rows this long, a row's own entries fill the lanes.
bool prefersCsr(const Pattern& pattern, const DeviceTraits& device) {
  const double meanLength = static_cast<double>(pattern.entries()) / std::max(pattern.rows, 1);
  return meanLength >= (device.shape == Shape::cpu ? 256 : 96);
}

// The first row of each part, and the end. Each of the threads that refresh gets as many parts.
std::vector<int> boundsOfParts(const Pattern& pattern, const Device& host) {
  const Offset entries = pattern.entries();
  const int threads = refreshingThreads(host, pattern.rows, static_cast<double>(entries));
  const Offset parts = threads * std::max<Offset>(1, entries / threads / valuePartEntries);
  const auto entriesBefore = [&](int tile) {
    return static_cast<double>(
        pattern.rowsBetween(0, std::min(tile * TILE_ROWS, pattern.rows)).entries());
  };
  std::vector<int> bounds;
  cutEvenly(pattern.rows, static_cast<int>(parts), entriesBefore, bounds);
  return bounds;
}

// Returns no parts if blocks meet a row that is not sorted.
Parts cutInParts(const Pattern& pattern, int blockSize, int sliceRows, int longestSliced,
                 Device& host) {
  const std::vector<int> bounds = boundsOfParts(pattern, host);
  Parts parts(bounds.size() - 1);
  std::atomic<bool> isUsable{true};
  shareOut(host, static_cast<int>(parts.size()), [&](int index) {
    const Pattern part = pattern.rowsBetween(bounds[index], bounds[index + 1]);
    if (blockSize > 1 && !isSorted(part)) isUsable = false;
    if (isUsable)
      parts[index] = cutSlices(part, bounds[index], blockSize, sliceRows, longestSliced);
  });
  if (!isUsable) parts.clear();
  return parts;
}

std::string describe(const Parts& parts, std::size_t longRows, const Layout& layout,
                     int sliceRows) {
  const std::string lanes =
      layout.rowLanes > 1 ? " with " + std::to_string(layout.rowLanes) + " lanes a row" : "";
  if (layout.form != FORM_SLICED) return "CSR" + lanes;
  const std::string size = std::to_string(layout.blockSize);
  std::string text = "sliced ELL (SELL-" + std::to_string(sliceRows) + "-" +
                     std::to_string(TILE_ROWS / layout.blockSize) + ")";
  if (layout.blockSize > 1) text += " of " + size + "x" + size + " blocks";
  if (layout.scalarPlanes) text += " in planes";
  if (const auto diagonal = total(parts, [](const Slices& part) { return part.diagonalSlices; })) {
    const auto fields = total(parts, [](const Slices& part) { return part.headers.size(); });
    text += ", " + std::to_string(diagonal) + " of " + std::to_string(fields / SLICE_FIELDS) +
            " slices unit-stride";
  }
  if (longRows > 0) text += ", " + std::to_string(longRows) + " long rows apart" + lanes;
  return text;
}

void appendTiles(const Parts& parts, std::vector<int>& indices) {
  int slices = 0, longRows = 0;
  for (const Slices& part : parts) {
    for (std::size_t at = 0; at < part.tiles.size(); at += 2) {
      indices.insert(indices.end(), {slices + part.tiles[at], longRows + part.tiles[at + 1]});
    }
    slices += static_cast<int>(part.headers.size() / SLICE_FIELDS);
    longRows += static_cast<int>(part.longRows.size());
  }
  indices.insert(indices.end(), {slices, longRows});
}

void appendSlices(Parts& parts, Arrangement& result) {
  std::vector<int>& indices = result.indices;
  indices.resize(roundUp<std::size_t>(indices.size(), SLICE_FIELDS));  // none straddles two lines
  result.layout.slicesAt = static_cast<int>(indices.size());
  std::size_t indicesAt =
      indices.size() + total(parts, [](const Slices& part) { return part.headers.size(); });
  for (Slices& part : parts) {
    for (std::size_t at = 0; at < part.headers.size(); at += SLICE_FIELDS) {
      part.headers[at + SLICE_VALUES_AT] += static_cast<int>(result.valueCount);
      part.headers[at + SLICE_INDICES_AT] += static_cast<int>(indicesAt);
    }
    indices.insert(indices.end(), part.headers.begin(), part.headers.end());
    indicesAt += part.indices.size();
    part.values.at = result.valueCount;
    result.valueCount += part.values.size;
    if (part.values.size > 0) result.values.push_back(std::move(part.values));
  }
  for (const Slices& part : parts) {
    indices.insert(indices.end(), part.indices.begin(), part.indices.end());
  }
}

// indices: tiles, slice headers, slice indices, long rows, pieces, their columns.
// values: those of the slices, then those of the long rows.
Arrangement join(const Pattern& pattern, Parts parts, Layout layout, int longestWhole,
                 const DeviceTraits& device) {
  std::vector<int> longRows;
  for (const Slices& part : parts) {
    longRows.insert(longRows.end(), part.longRows.begin(), part.longRows.end());
  }
  std::size_t longEntries = 0;
  for (const int row : longRows) longEntries += pattern.length(row);
  const std::size_t sliceIndices = total(parts, [](const Slices& part) {
    return part.tiles.size() + part.headers.size() + part.indices.size();
  });
  const std::size_t indexCount = sliceIndices + 2 * longRows.size() + longEntries + 8;
  requireFitsInt(std::max(indexCount, slicedValues(parts) + longEntries));

  Arrangement result;
  result.layout = layout;
  for (const Slices& part : parts) {
    result.slices += static_cast<int>(part.headers.size() / SLICE_FIELDS);
    result.bandwidth = std::max(result.bandwidth, part.bandwidth);
    for (const double cost : part.tileCosts) {
      result.costsBeforeTile.push_back(result.costsBeforeTile.back() + cost);
    }
  }
  result.indices.reserve(indexCount);
  appendTiles(parts, result.indices);
  appendSlices(parts, result);
  appendLongRows(pattern, longRows, longestWhole, device, result);
  result.description = describe(parts, longRows.size(), result.layout, device.sliceRows());
  if (result.pieces.count > 0)
    result.description += ", " + std::to_string(result.pieces.count) + " pieces shared out";
  return result;
}

int chooseBlockSize(const Pattern& pattern, LayoutChoice choice, const DeviceTraits& device) {
  const bool isRequested = choice == LayoutChoice::block;
  if (device.shape != Shape::cpu || (!isRequested && choice != LayoutChoice::automatic)) return 1;
  return detectBlockSize(pattern, device.sliceRows(),
                         isRequested ? requestedBlockFill : payingBlockFill);
}

}  // namespace

int refreshingThreads(const Device& host, int rows, double entries) {
  return planGrid(host.traits(), rows, entries + rows).groups;
}

Arrangement arrange(const Pattern& pattern, LayoutChoice choice, const DeviceTraits& device,
                    Device& host) {
  requireFitsInt(pattern.entries());
  if (choice == LayoutChoice::lent) return arrangeLent(pattern, host);
  const bool isAutomatic = choice == LayoutChoice::automatic;
  Layout layout{};
  layout.blockSize = 1;
  layout.form = choice == LayoutChoice::added ? FORM_ADDED : FORM_CSR;
  if (choice == LayoutChoice::added || choice == LayoutChoice::csr ||
      (isAutomatic && prefersCsr(pattern, device))) {
    Parts whole;
    whole.push_back(keepAsLongRows(pattern));
    return join(pattern, std::move(whole), layout, longestWholeRow(pattern, device, true), device);
  }

  layout.form = FORM_SLICED;
  const int longestWhole = longestWholeRow(pattern, device, false);
  layout.blockSize = chooseBlockSize(pattern, choice, device);
  Parts parts = cutInParts(pattern, layout.blockSize, device.sliceRows(), longestWhole, host);
  const bool isWasteful = static_cast<double>(slicedValues(parts)) >
                          maxPaddedRatio * static_cast<double>(pattern.entries());
  if (parts.empty() || (isAutomatic && isWasteful && layout.blockSize > 1)) {  // the sample misled
    layout.blockSize = 1;
    parts = cutInParts(pattern, 1, device.sliceRows(), longestWhole, host);
  }
  layout.scalarPlanes = layout.blockSize == 1 && device.shape == Shape::cpu &&
                        static_cast<double>(pattern.entries()) >= tuning.fewestEntriesForPlanes;
  if (layout.scalarPlanes) {
    shareOut(host, static_cast<int>(parts.size()),
             [&](int index) { dealIntoPlanes(parts[index]); });
  }
  return join(pattern, std::move(parts), layout, longestWhole, device);
}

}  // namespace pipegpu
