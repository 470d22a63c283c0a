#include "matrix/long_rows.hpp"

#include <algorithm>
#include <climits>

#include "device/grid.hpp"

namespace pipegpu {
namespace {

// A work-item gets through so many entries in about the time of another launch.
constexpr int fewEntriesOfItem = 48;
constexpr int shortestPiece = 8 * GPU_SLICE_ROWS, mostPiecesOfRow = 256;

// A power of two that gives each lane a few entries of an average long row.
int lanesPerRow(std::size_t entries, std::size_t rows, int teamSize) {
  int lanes = 1;
  while (rows > 0 && lanes < teamSize && 4 * lanes * rows <= entries) lanes *= 2;
  return lanes;
}

int pieceLengthOf(int length) {
  return std::max(shortestPiece, ceilDivide(length, mostPiecesOfRow));
}

class LongValues {
 public:
  explicit LongValues(Arrangement& result) : result_(result), first_(result.valueCount) {}

  int count() const { return static_cast<int>(result_.valueCount - first_); }
  void append(Index from, int entries, int places) {
    if (count() == 0 || result_.values.back().size >= valuePartEntries)
      result_.values.emplace_back().at = result_.valueCount;
    ValuePart& part = result_.values.back();
    part.runs.push_back({static_cast<int>(part.size), static_cast<int>(from), entries, places});
    part.size += entries + places;
    result_.valueCount += entries + places;
  }

 private:
  Arrangement& result_;
  Offset first_;
};

}  // namespace

int longestWholeRow(const Pattern& pattern, const DeviceTraits& device, bool isCsr) {
  const auto entries = static_cast<double>(pattern.entries());
  if (device.shape == Shape::cpu || entries <= device.oneGroupWork) return INT_MAX;
  const Grid grid = planGrid(device, pattern.rows, entries + pattern.rows);
  // With few rows, most of the device would stand idle beside each team's long loop.
  const double entriesOfItem = entries / grid.groups / device.groupSize;
  if (isCsr && 2 * grid.groups <= device.maxGroups && entriesOfItem > fewEntriesOfItem) return 0;
  return static_cast<int>(
      std::max(3 * entries / pattern.rows,
               std::max(4.0, 1.0 * fewEntriesOfItem * TILE_ROWS / grid.groupRows)));
}

// The pieces' entries follow those of all the rows.
void appendLongRows(const Pattern& pattern, const std::vector<int>& rows, int longestWhole,
                    const DeviceTraits& device, Arrangement& result) {
  std::vector<int>& indices = result.indices;
  result.layout.longRowsAt = static_cast<int>(indices.size());
  result.layout.longValuesAt = static_cast<int>(result.valueCount);
  LongValues values(result);
  std::vector<std::pair<int, int>> cutRows;  // with the place of the first piece's sum
  const auto sumsOf = [&](int row) {
    const int length = pattern.length(row);
    return length > longestWhole ? ceilDivide(length, pieceLengthOf(length)) : 0;
  };
  for (const int row : rows) {
    indices.insert(indices.end(), {row, values.count()});
    if (sumsOf(row) > 0) cutRows.emplace_back(row, values.count());
    values.append(pattern.rowStarts[row], sumsOf(row) > 0 ? 0 : pattern.length(row), sumsOf(row));
  }
  indices.insert(indices.end(), {0, values.count()});
  result.layout.rowLanes = lanesPerRow(values.count(), rows.size(), device.teamSize);

  result.pieces.at = static_cast<int>(indices.size());
  for (auto [row, place] : cutRows) {
    const int length = pattern.length(row);
    for (int done = 0; done < length; done += pieceLengthOf(length), ++result.pieces.count)
      indices.insert(indices.end(), {place++, values.count() + done});
    values.append(pattern.rowStarts[row], length, 0);
  }
  if (!cutRows.empty()) indices.insert(indices.end(), {0, values.count()});
  result.pieces.groups = std::min(
      ceilDivide(result.pieces.count, device.groupSize / device.teamSize), device.maxGroups);

  result.layout.longColumnsAt = static_cast<int>(indices.size());
  for (const int row : rows) {
    if (sumsOf(row) == 0) indices.insert(indices.end(), pattern.row(row), pattern.row(row + 1));
    indices.insert(indices.end(), sumsOf(row), PIECE_COLUMN);
  }
  for (const auto& [row, place] : cutRows)
    indices.insert(indices.end(), pattern.row(row), pattern.row(row + 1));
  requireFitsInt(std::max<std::size_t>(indices.size(), result.valueCount));
}

}  // namespace pipegpu
