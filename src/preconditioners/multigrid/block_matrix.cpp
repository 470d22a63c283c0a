#include "preconditioners/multigrid/block_matrix.hpp"

#include <algorithm>
#include <cstring>
#include <utility>

#include "device/share_out.hpp"
#include "matrix/pattern.hpp"

namespace pipegpu {
namespace {

// Each thread has scratch for a whole row, so a great many would outgrow the matrix.
constexpr int mostRowThreads = 16;

// A run that another thread takes over finds nothing in its cache.
constexpr double groupsOfWorkInShortRun = 50;

}  // namespace

std::vector<int> boundsOfRuns(const Device& host, const BlockView& matrix, double workPerBlock,
                              int mostRunsOfThread) {
  const double affordable = blockCount(matrix) * workPerBlock / host.traits().minGroupWork;
  const auto threads = static_cast<int>(
      std::clamp<double>(affordable, 1, std::min(host.traits().maxGroups, mostRowThreads)));
  const int runs =
      threads * static_cast<int>(std::clamp<double>(affordable / groupsOfWorkInShortRun / threads,
                                                    1, threads > 1 ? mostRunsOfThread : 1));
  std::vector<int> bounds(runs + 1, matrix.rows);
  for (int run = 0; run < runs; ++run) {
    const Offset before = Offset{blockCount(matrix)} * run / runs;
    bounds[run] = static_cast<int>(
        std::lower_bound(matrix.starts, matrix.starts + matrix.rows, before) - matrix.starts);
  }
  return bounds;
}

BlockMatrix::BlockMatrix(Device& host, const BlockView& shape, Offset blocks) : BlockView(shape) {
  requireFitsInt(blocks);
  ownStarts = {host, std::size_t(rows) + 1};
  ownColumns = {host, std::size_t(blocks)};
  ownValues = {host, std::size_t(blocks) * height * width + CPU_SLICE_ROWS};
  ownStarts[0] = 0;
  starts = ownStarts.data();
  columnIndices = ownColumns.data();
  values = ownValues.data();
}

void shareRows(Device& host, const BlockView& matrix, double workPerBlock,
               const std::function<void(int, int)>& work) {
  const std::vector<int> bounds = boundsOfRuns(host, matrix, workPerBlock);
  shareOut(
      host, static_cast<int>(bounds.size()) - 1,
      [&](int run) { work(bounds[run], bounds[run + 1]); }, mostRowThreads);
}

void RowWriter::makeRoom(Offset blocks) {
  room_ = std::max(blocks, 2 * room_);
  columns_.grow(host_, room_, blocks_);
  values_.grow(host_, room_ * area_, blocks_ * area_);
}

void RowWriter::copyTo(BlockMatrix& matrix, Offset firstBlock) const {
  std::copy_n(columns_.data(), blocks_, matrix.ownColumns.data() + firstBlock);
  std::copy_n(values_.data(), blocks_ * area_, matrix.ownValues.data() + firstBlock * area_);
}

std::optional<BlockMatrix> buildRows(Device& host, const BlockView& shape, const BlockView& guide,
                                     double workPerBlock,
                                     const std::function<bool(int, int, RowWriter&)>& write) {
  const std::vector<int> bounds = boundsOfRuns(host, guide, workPerBlock);
  const int runs = static_cast<int>(bounds.size()) - 1;
  const HostArray<int> lengths(host, shape.rows);
  std::vector<std::optional<RowWriter>> writers(runs);
  std::atomic<Offset> finished{0};
  const auto writeRun = [&](int run) {
    RowWriter writer(host, shape.height * shape.width, lengths.data() + bounds[run], finished);
    writer.makeRoom((guide.starts[bounds[run + 1]] - guide.starts[bounds[run]]) / 2);
    const bool isWritten = write(bounds[run], bounds[run + 1], writer);
    finished += writer.blocks();
    if (isWritten) writers[run].emplace(std::move(writer));
  };
  shareOut(host, runs, writeRun, mostRowThreads);
  std::vector<Offset> firstBlocks = {0};
  for (const std::optional<RowWriter>& writer : writers) {
    if (!writer) return std::nullopt;
    firstBlocks.push_back(firstBlocks.back() + writer->blocks());
  }
  BlockMatrix matrix(host, shape, firstBlocks.back());
  shareOut(host, runs, [&](int run) {
    writers[run]->copyTo(matrix, firstBlocks[run]);
    auto end = static_cast<int>(firstBlocks[run]);
    for (int row = bounds[run]; row < bounds[run + 1]; ++row)
      matrix.ownStarts[row + 1] = end += lengths[row];
  });
  return matrix;
}

// Counting the smaller ones has no branch to mispredict, and runs on the vector units.
void sortColumns(const int* columns, int count, int* sorted) {
  constexpr int mostCounted = 160, lanes = 4, parts = 4;
  if (count > mostCounted) return std::sort(sorted, std::copy_n(columns, count, sorted));
  using Lanes = int __attribute__((vector_size(lanes * sizeof(int))));
  for (int first = 0; first < count; first += parts * lanes) {
    int taken[parts * lanes], found[parts * lanes];
    for (int k = 0; k < parts * lanes; ++k) taken[k] = columns[std::min(first + k, count - 1)];
    Lanes own[parts], places[parts] = {};
    std::memcpy(own, taken, sizeof own);
    for (int k = 0; k < count; ++k) {
      for (int part = 0; part < parts; ++part) places[part] -= columns[k] < own[part];
    }
    std::memcpy(found, places, sizeof found);
    for (int k = 0; k < parts * lanes; ++k) sorted[found[k]] = taken[k];
  }
}

int RowMerger::endRow(bool sorts) {
  requireFitsInt(columns_.size());
  const int first = starts_.back(), end = starts_.emplace_back(static_cast<int>(columns_.size()));
  if (sorts) std::sort(columns_.begin() + first, columns_.end());
  for (int k = first; k < end; ++k) slots_[columns_[k]] = k;
  return end - first;
}

BlockMatrix RowMerger::finish(Device& host, const BlockView& shape) const {
  BlockMatrix matrix(host, shape, starts_.back());
  std::copy(starts_.begin(), starts_.end(), matrix.ownStarts.data());
  std::copy(columns_.begin(), columns_.end(), matrix.ownColumns.data());
  return matrix;
}

void sortRows(Device& host, const BlockMatrix& matrix) {
  shareRows(host, matrix, 8, [&](int begin, int end) {
    const HostArray<Real> byColumn(host, matrix.columns);
    std::vector<int> given;
    for (int row = begin; row < end; ++row) {
      int* const columns = matrix.ownColumns.data() + matrix.starts[row];
      Real* const values = matrix.ownValues.data() + matrix.starts[row];
      const int length = lengthOf(matrix, row);
      if (static_cast<int>(given.size()) < length) given.resize(length);
      for (int k = 0; k < length; ++k) byColumn[given[k] = columns[k]] = values[k];
      sortColumns(given.data(), length, columns);
      for (int k = 0; k < length; ++k) values[k] = byColumn[columns[k]];
    }
  });
}

BlockMatrix transposeBlocks(Device& host, const BlockView& matrix) {
  const int blocks = blockCount(matrix), height = matrix.height, width = matrix.width;
  BlockMatrix result(host, {matrix.columns, matrix.rows, width, height, nullptr, nullptr, nullptr},
                     blocks);
  int* const starts = result.ownStarts.data();
  const bool isScalar = height * width == 1;
  const std::vector<int> bounds = boundsOfRuns(host, matrix, 2, 1);
  const int runs = static_cast<int>(bounds.size()) - 1;
  // For each run, its count of each column, and then its next place there
  const HostArray<int> places(host, std::size_t(runs) * result.rows),
      origins(host, isScalar ? 0 : blocks);
  shareOut(host, runs, [&](Offset run) {
    int* const found = places.data() + run * result.rows;
    std::fill_n(found, result.rows, 0);
    for (int k = matrix.starts[bounds[run]], end = matrix.starts[bounds[run + 1]]; k < end; ++k)
      ++found[matrix.columnIndices[k]];
  });
  for (int row = 0, end = 0; row < result.rows; starts[++row] = end) {
    for (Offset run = 0; run < runs; ++run)
      end += std::exchange(places[run * result.rows + row], end);
  }
  shareOut(host, runs, [&](Offset run) {
    int* const next = places.data() + run * result.rows;
    for (int row = bounds[run]; row < bounds[run + 1]; ++row) {
      for (int k = matrix.starts[row], end = matrix.starts[row + 1]; k < end; ++k) {
        const int place = next[matrix.columnIndices[k]]++;
        result.ownColumns[place] = row;
        if (isScalar) {
          result.ownValues[place] = matrix.values[k];
        } else {
          origins[place] = k - matrix.starts[row];
        }
      }
    }
  });
  if (isScalar) return result;

  shareRows(host, result, height * width, [&](int begin, int end) {
    for (int row = begin; row < end; ++row) {
      const Offset pitch = Offset{lengthOf(result, row)} * height;
      Real* to = result.ownValues.data() + valuesAt(result, row);
      for (int k = starts[row]; k < starts[row + 1]; ++k) {
        for (int r = 0; r < height; ++r, ++to) {
          const Real* from = matrix.values + valuesAt(matrix, result.columnIndices[k], r) +
                             Offset{origins[k]} * width;
          for (int c = 0; c < width; ++c) to[c * pitch] = from[c];
        }
      }
    }
  });
  return result;
}

}  // namespace pipegpu
