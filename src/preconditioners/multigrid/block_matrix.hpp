// A multigrid's matrices on the host.
#pragma once

#include <algorithm>
#include <atomic>
#include <functional>
#include <optional>
#include <vector>

#include "device/device.hpp"

namespace pipegpu {

// Unset memory of the host back end, whose pages fault in sooner than those of the heap.
template <class Item>
class HostArray {
 public:
  HostArray() = default;
  HostArray(Device& host, std::size_t count)
      : buffer_(host.allocate(count * sizeof(Item), Device::Contents::any)) {}
  HostArray(Device& host, std::size_t count, Item value) : HostArray(host, count) {
    std::fill_n(data(), count, value);
  }

  // The pages that are never touched cost nothing.
  static HostArray zeros(Device& host, std::size_t count) {
    HostArray made;
    made.buffer_ = host.allocate(count * sizeof(Item));
    return made;
  }

  Item* data() const { return static_cast<Item*>(buffer_.memory().handle); }
  Item& operator[](Offset index) const { return data()[index]; }
  std::size_t size() const { return buffer_.bytes() / sizeof(Item); }

  // Makes room for so many items, and keeps the first `kept`.
  void grow(Device& host, std::size_t count, std::size_t kept = 0) {
    if (count <= size()) return;
    HostArray larger(host, std::max(count, 2 * size()));
    std::copy_n(data(), kept, larger.data());
    *this = std::move(larger);
  }

 private:
  Buffer buffer_;
};

inline int lengthOf(const BlockView& matrix, int row) {
  return matrix.starts[row + 1] - matrix.starts[row];
}
inline int longestRowOf(const BlockView& matrix) {
  int longest = 0;
  for (int row = 0; row < matrix.rows; ++row) longest = std::max(longest, lengthOf(matrix, row));
  return longest;
}
inline int blockCount(const BlockView& matrix) { return matrix.starts[matrix.rows]; }
inline Offset entryCount(const BlockView& matrix) {
  return Offset{blockCount(matrix)} * matrix.height * matrix.width;
}
// Where the values of row r of a row of blocks start
inline Offset valuesAt(const BlockView& matrix, int row, int r = 0) {
  return (Offset{matrix.starts[row]} * matrix.height + Offset{r} * lengthOf(matrix, row)) *
         matrix.width;
}
// Where a row of blocks has its diagonal one, or its length
inline int placeOfDiagonal(const BlockView& matrix, int row) {
  const int* columns = matrix.columnIndices + matrix.starts[row];
  const int length = lengthOf(matrix, row);
  int place = 0;
  while (place < length && columns[place] != row) ++place;
  return place;
}
// In row r of a row of blocks
inline Real diagonalEntry(const BlockView& a, int row, int r = 0) {
  const Offset place = placeOfDiagonal(a, row);
  return place < lengthOf(a, row) ? a.values[valuesAt(a, row, r) + place * a.width + r] : 0;
}
inline BlockView firstRowsOf(BlockView matrix, int rows) {
  matrix.rows = rows;
  return matrix;
}

// A view, and whichever of its arrays are not somebody else's
struct BlockMatrix : BlockView {
  BlockMatrix() : BlockView{} {}
  explicit BlockMatrix(const BlockView& lent) : BlockView(lent) {}
  // With the sizes of `shape`, and unset arrays for so many blocks. A pack may be loaded from
  // the end of the values.
  BlockMatrix(Device& host, const BlockView& shape, Offset blocks);

  HostArray<int> ownStarts, ownColumns;
  HostArray<Real> ownValues;
};

// Cuts the rows into runs with equally many blocks, for a few of the host's threads. `workPerBlock`
// is in entries of a plain product. With several runs each, a thread can help one that is held up,
// as by fresh pages or by a neighbour on its core.
std::vector<int> boundsOfRuns(const Device& host, const BlockView& matrix, double workPerBlock,
                              int mostRunsOfThread = 8);
// Calls work(begin, end) for each such run.
void shareRows(Device& host, const BlockView& matrix, double workPerBlock,
               const std::function<void(int begin, int end)>& work);

// Takes consecutive rows of a matrix that is being built.
class RowWriter {
 public:
  // `finished` counts the blocks of the writers that are done.
  RowWriter(Device& host, int area, int* lengths, const std::atomic<Offset>& finished)
      : host_(host), area_(area), lengths_(lengths), finished_(finished) {}

  // Returns the place for the row's values.
  Real* addRow(const int* columns, int count) {
    if (blocks_ + count > room_) makeRoom(blocks_ + count);
    for (int k = 0; k < count; ++k) columns_[blocks_ + k] = columns[k];
    *lengths_++ = count;
    blocks_ += count;
    return values_.data() + (blocks_ - count) * area_;
  }
  Offset blocks() const { return blocks_; }
  // The matrix will have at least so many.
  Offset blocksSoFar() const { return blocks_ + finished_.load(std::memory_order_relaxed); }
  void makeRoom(Offset blocks);
  void copyTo(BlockMatrix& matrix, Offset firstBlock) const;

 private:
  Device& host_;
  const int area_;
  int* lengths_;
  const std::atomic<Offset>& finished_;
  Offset blocks_ = 0, room_ = 0;
  HostArray<int> columns_;
  HostArray<Real> values_;
};

// A matrix with the sizes of `shape`, whose rows are shared out like those of `guide`. Each call of
// write(begin, end, writer) adds those rows, or returns false, and then there is no matrix.
std::optional<BlockMatrix> buildRows(
    Device& host, const BlockView& shape, const BlockView& guide, double workPerBlock,
    const std::function<bool(int begin, int end, RowWriter& writer)>& write);

// No column may be there twice.
void sortColumns(const int* columns, int count, int* sorted);

// Merges the columns of several lists into sorted rows, one row after another.
class RowMerger {
 public:
  explicit RowMerger(int columns) : slots_(columns, -1) {}

  void add(int column) {
    if (slots_[column] >= starts_.back()) return;
    slots_[column] = starts_.back();
    columns_.push_back(column);
  }
  // Returns the row's length.
  int endRow(bool sorts = true);
  // Within the row that has just ended
  int placeOf(int column) const { return slots_[column] - starts_.end()[-2]; }
  // With unset values
  BlockMatrix finish(Device& host, const BlockView& shape) const;

 private:
  std::vector<int> starts_ = {0}, columns_, slots_;
};

// For blocks of one entry
void sortRows(Device& host, const BlockMatrix& matrix);

// Its rows are sorted.
BlockMatrix transposeBlocks(Device& host, const BlockView& matrix);

}  // namespace pipegpu
