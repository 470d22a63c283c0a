#include "matrix/layout.hpp"

#include <algorithm>
#include <climits>
#include <numeric>

#include "device/error.hpp"
#include "matrix/blocks.hpp"
#include "matrix/slices.hpp"

namespace pipegpu {
namespace {

// Blocks pay from about this fill: they need a third of the reads of x, and few indices.
constexpr double payingBlockFill = 0.8;
constexpr double requestedBlockFill = 0.25;
// Beyond this many stored values an entry, slices would outgrow 1.3 times the bytes of CSR.
constexpr double maxPaddedRatio = 1.7;

// With rows this long, a row's own entries fill the lanes.
bool prefersCsr(const Pattern& pattern, const DeviceTraits& device) {
  const double meanLength = static_cast<double>(pattern.entries()) / std::max(pattern.rows, 1);
  return meanLength >= (device.shape == Shape::cpu ? 256 : 96);
}

Slices longRowsOnly(const Pattern& pattern) {
  Slices slices;
  for (int row = 0; row < pattern.rows; ++row) {
    if (row % TILE_ROWS == 0) slices.markTile();
    if (pattern.length(row) > 0) slices.longRows.push_back(row);
  }
  slices.markTile();
  return slices;
}

// A power of two that gives each lane a few entries of an average long row.
int lanesPerRow(std::size_t entries, std::size_t rows, int teamSize) {
  int lanes = 1;
  while (lanes < teamSize && 4 * lanes * rows <= entries) lanes *= 2;
  return lanes;
}

std::string describe(const Slices& slices, const Layout& layout, int sliceRows) {
  const std::string lanes =
      layout.rowLanes > 1 ? " with " + std::to_string(layout.rowLanes) + " lanes a row" : "";
  if (layout.form != FORM_SLICED) return "CSR" + lanes;
  const std::string size = std::to_string(layout.blockSize);
  std::string text = "sliced ELL (SELL-" + std::to_string(sliceRows) + "-" +
                     std::to_string(TILE_ROWS / layout.blockSize) + ")";
  if (layout.blockSize > 1) text += " of " + size + "x" + size + " blocks";
  if (slices.diagonalSlices > 0) {
    text += ", " + std::to_string(slices.diagonalSlices) + " of " +
            std::to_string(slices.headers.size() / SLICE_FIELDS) + " slices unit-stride";
  }
  if (!slices.longRows.empty()) {
    text += ", " + std::to_string(slices.longRows.size()) + " long rows apart" + lanes;
  }
  return text;
}

void requireFitsInt(std::size_t count) {
  if (count <= INT_MAX - (std::size_t{1} << 16)) return;
  throw Error(Error::Cause::unsupported,
              "A rank's part of the matrix needs more than 2^31 stored entries. Use more ranks");
}

// indices: tiles, slice headers, slice indices, long rows, their columns.
// values: those of the slices, then those of the long rows.
Arrangement join(const Pattern& pattern, Slices slices, Layout layout, const DeviceTraits& device) {
  Arrangement result;
  std::vector<int>& indices = result.indices;
  std::size_t longEntries = 0;
  for (const int row : slices.longRows) longEntries += pattern.length(row);
  const std::size_t indexCount = slices.tiles.size() + slices.headers.size() +
                                 slices.indices.size() + 2 * slices.longRows.size() + longEntries +
                                 8;
  requireFitsInt(std::max(indexCount, slices.origins.size() + longEntries));
  indices.reserve(indexCount);

  indices.assign(slices.tiles.begin(), slices.tiles.end());
  indices.resize((indices.size() + 3) / 4 * 4);  // no header straddles two cache lines
  layout.slicesAt = static_cast<int>(indices.size());
  for (std::size_t at = SLICE_INDICES_AT; at < slices.headers.size(); at += SLICE_FIELDS) {
    slices.headers[at] += layout.slicesAt + static_cast<int>(slices.headers.size());
  }
  indices.insert(indices.end(), slices.headers.begin(), slices.headers.end());
  indices.insert(indices.end(), slices.indices.begin(), slices.indices.end());

  layout.longRowsAt = static_cast<int>(indices.size());
  int start = 0;
  for (const int row : slices.longRows) {
    indices.insert(indices.end(), {row, start});
    start += pattern.length(row);
  }
  indices.insert(indices.end(), {0, start});

  layout.longColumnsAt = static_cast<int>(indices.size());
  layout.longValuesAt = static_cast<int>(slices.origins.size());
  result.origins = std::move(slices.origins);
  result.origins.resize(result.origins.size() + longEntries);
  int* origins = result.origins.data() + layout.longValuesAt;
  for (const int row : slices.longRows) {
    indices.insert(indices.end(), pattern.row(row), pattern.row(row + 1));
    std::iota(origins, origins + pattern.length(row), static_cast<int>(pattern.rowStarts[row]));
    origins += pattern.length(row);
  }

  layout.rowLanes = slices.longRows.empty()
                        ? 1
                        : lanesPerRow(longEntries, slices.longRows.size(), device.teamSize);
  result.layout = layout;
  result.description = describe(slices, layout, device.sliceRows());
  return result;
}

int chooseBlockSize(const Pattern& pattern, LayoutChoice choice, const DeviceTraits& device) {
  // On a GPU blocks would leave a third as many work-items busy, on systems that have few already.
  const bool isRequested = choice == LayoutChoice::block;
  if (!isRequested && (choice != LayoutChoice::automatic || device.shape != Shape::cpu)) return 1;
  const int size = detectBlockSize(pattern, device.sliceRows(),
                                   isRequested ? requestedBlockFill : payingBlockFill);
  return size > 1 && isSorted(pattern) ? size : 1;
}

}  // namespace

Arrangement arrange(const Pattern& pattern, LayoutChoice choice, const DeviceTraits& device) {
  requireFitsInt(pattern.entries());
  const bool isAutomatic = choice == LayoutChoice::automatic;
  Layout layout{};
  layout.blockSize = 1;
  layout.form = choice == LayoutChoice::added ? FORM_ADDED : FORM_CSR;
  if (choice == LayoutChoice::added || choice == LayoutChoice::csr ||
      (isAutomatic && prefersCsr(pattern, device))) {
    return join(pattern, longRowsOnly(pattern), layout, device);
  }

  layout.form = FORM_SLICED;
  layout.blockSize = chooseBlockSize(pattern, choice, device);
  Slices slices = cutSlices(pattern, layout.blockSize, device.sliceRows());
  const bool isWasteful = static_cast<double>(slices.origins.size()) >
                          maxPaddedRatio * static_cast<double>(pattern.entries());
  if (isAutomatic && isWasteful && layout.blockSize > 1) {  // the sample misled
    layout.blockSize = 1;
    slices = cutSlices(pattern, 1, device.sliceRows());
  }
  return join(pattern, std::move(slices), layout, device);
}

}  // namespace pipegpu
