#include "matrix/diagonals.hpp"

#include <algorithm>

#include "matrix/blocks.hpp"

namespace pipegpu {
namespace {

// Whether each row is the one before it, moved a column to the right.
bool isStencil(const Pattern& rows) {
  const int length = rows.length(0);
  Index differs = 0;
  for (int row = 1; row < rows.rows; ++row) differs |= rows.length(row) ^ length;
  if (differs) return false;
  const Index *earlier = rows.row(0), *columns = rows.row(1);
  for (int k = 0; k < (rows.rows - 1) * length; ++k) differs |= columns[k] - earlier[k] - 1;
  return !differs;
}

}  // namespace

// Leaves number * GPU_SLICE_ROWS + row in each entry's slot. A merge would mispredict far more.
bool DiagonalFinder::collect(const Pattern& rows, int limit, ValueScatter::Slot* slots) {
  for (int row = 0; row < rows.rows; ++row) {
    const Index* end = rows.row(row + 1);
    Index previous = -1;
    for (const Index* column = rows.row(row); column != end; previous = *column++) {
      if (*column <= previous) return false;
      const int diagonal = static_cast<int>(*column) - row;
      std::uint32_t bucket =
          static_cast<std::uint32_t>(diagonal) * 0x9e3779b1U >> (32 - bucketBits);
      while (table_[bucket] != vacant && found_[table_[bucket]].diagonal != diagonal) {
        bucket = (bucket + 1) % table_.size();
      }
      int number = table_[bucket];
      if (number == vacant) {
        if (count_ == limit) return false;
        number = count_++;
        table_[bucket] = static_cast<std::int16_t>(number);
        found_[number] = {diagonal, static_cast<std::uint16_t>(number),
                          static_cast<std::uint16_t>(bucket)};
      }
      *slots++ = static_cast<ValueScatter::Slot>(number * GPU_SLICE_ROWS + row);
    }
  }
  return true;
}

int DiagonalFinder::append(const Pattern& rows, int limit, std::vector<int>& diagonals,
                           ValueScatter::Slot* slots) {
  if (rows.entries() == 0) return 0;
  if (isStencil(rows)) {
    if (rows.length(0) > limit || !isSorted(rows.rowsBetween(0, 1))) return 0;
    diagonals.insert(diagonals.end(), rows.row(0), rows.row(1));
    return rows.length(0);
  }

  count_ = 0;
  const bool fits = collect(rows, limit, slots);
  for (int k = 0; k < count_; ++k) table_[found_[k].bucket] = vacant;
  if (!fits) return 0;
  std::sort(found_.begin(), found_.begin() + count_,
            [](const Found& a, const Found& b) { return a.diagonal < b.diagonal; });
  if (found_[0].diagonal < 0 || found_[count_ - 1].diagonal + rows.rows > rows.columns) return 0;

  int starts[ValueScatter::maxPlaces];
  for (int step = 0; step < count_; ++step) {
    starts[found_[step].number] = step * rows.rows;
    diagonals.push_back(found_[step].diagonal);
  }
  for (ValueScatter::Slot *slot = slots, *end = slots + rows.entries(); slot != end; ++slot) {
    *slot =
        static_cast<ValueScatter::Slot>(starts[*slot / GPU_SLICE_ROWS] + *slot % GPU_SLICE_ROWS);
  }
  return count_;
}

}  // namespace pipegpu
