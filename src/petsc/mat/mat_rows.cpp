#include "petsc/mat/mat_rows.hpp"

#include <algorithm>
#include <climits>

#include "device/grid.hpp"
#include "device/share_out.hpp"
#include "matrix/blocks.hpp"

namespace pipegpu {

// The diagonal or the off-diagonal block
struct MatRows::Part {
  StoredBlocks stored;
  const Real* values;
  std::vector<int> ghostColumns;  // where each of its columns lies among the rank's; else in place

  int columnOf(Index column) const {
    return ghostColumns.empty() ? static_cast<int>(column) : ghostColumns[column];
  }

  // Whether it is made of whole blocks of this size, in order
  bool hasFullBlocks(Device& host, int height, int width) const {
    const Pattern& pattern = stored.blocks;
    const bool isBlocked = stored.blockSize > 1;
    if (stored.half != StoredBlocks::Half::none ||
        !std::is_sorted(ghostColumns.begin(), ghostColumns.end()) ||
        (isBlocked && (stored.blockSize != height || height != width))) {
      return false;
    }
    const int partRows = 4096 * height;
    std::atomic<bool> areFull{true};
    shareOut(host, ceilDivide(pattern.rows, partRows), [&](int part) {
      const int first = part * partRows;
      const Pattern rows =
          pattern.rowsBetween(first, first + std::min(partRows, pattern.rows - first));
      if (areFull && !(isSorted(rows) && (isBlocked || formsBlocks(rows, height, width))))
        areFull = false;
    });
    return areFull;
  }

  // Of sorted rows
  bool formsBlocks(const Pattern& rows, int height, int width) const {
    for (int row = 0; height * width > 1 && row < rows.rows; row += height) {
      const Index* columns = rows.row(row);
      const int length = rows.length(row);
      if (length % width != 0) return false;
      for (int k = 0; k < length; k += width) {
        const int first = columnOf(columns[k]);
        if (first % width != 0 || columnOf(columns[k + width - 1]) != first + width - 1)
          return false;
      }
      for (int r = 1; r < height; ++r) {
        if (!std::equal(columns, columns + length, rows.row(row + r), rows.row(row + r + 1)))
          return false;
      }
    }
    return true;
  }
};

void MatRows::follow(Mat matrix) {
  if (ranks_->any(!isCurrent(matrix))) read(matrix);
}

void MatRows::read(Mat matrix) {
  PetscInt height = 1, width = 1;
  check(MatGetBlockSizes(matrix, &height, &width));
  if (hasWastefulBlocks_ || std::max(height, width) > MAX_NODE_ROWS) return read(matrix, 1, 1);
  const std::int64_t before = patternVersion_;
  read(matrix, static_cast<int>(height), static_cast<int>(width));
  if (patternVersion_ == before || height * width == 1 || isSbaij(matrix)) return;
  hasWastefulBlocks_ =
      ranks_->total(static_cast<double>(entryCount(rows_.local)) - 1.5 * storedValues_) > 0;
  if (hasWastefulBlocks_) read(matrix, 1, 1);
}

void MatRows::read(Mat matrix, int height, int width) {
  const ActivityScope scope(Activity::copyLevels);
  MatWatch watch = std::exchange(watch_, {});  // until the copy is whole
  ranks_->meet();
  OwnedMat copy;
  const RankBlocks blocks = RankBlocks::withAllEntries(matrix, copy);
  std::optional<HeldBlock> held[2];
  Parts parts;
  storedValues_ = 0;
  for (Mat block : {blocks.diagonal, blocks.offDiagonal}) {
    if (!block) continue;
    const HeldBlock& part = held[parts.size()].emplace(block);
    parts.push_back({part.storage(), part.values(), {}});
    storedValues_ += static_cast<double>(part.valueCount());
  }
  const bool isNew = ranks_->any(watch.poll(matrix, *host_, INT_MAX) == Change::pattern ||
                                 height != rows_.local.height || width != rows_.local.width);
  if (isNew) analyse(blocks, parts, height, width);
  copyValues(parts);
  if (isNew) longestRow_ = longestRowOf(rows_.local) * width;
  ++valuesVersion_;
  watch_ = watch;
}

void MatRows::analyse(const RankBlocks& blocks, Parts& parts, int height, int width) {
  ++patternVersion_;
  rows_ = {};
  Columns& columns = rows_.columns;
  columns.partition = Partition::of(ranks_, static_cast<int>(blocks.diagonal->cmap->n / width));
  std::vector<Offset> ghosts;
  for (PetscInt c = 0; blocks.offDiagonal && c < blocks.ghostCount; ++c)
    ghosts.push_back(blocks.ghost(c) / width);
  columns.include(ghosts);
  for (PetscInt c = 0; c < static_cast<PetscInt>(ghosts.size()); ++c) {
    parts.back().ghostColumns.push_back(columns.toLocal(ghosts[c]) * width +
                                        static_cast<int>(blocks.ghost(c) % width));
  }

  static_cast<BlockView&>(rows_.local) = {static_cast<int>(blocks.diagonal->rmap->n / height),
                                          columns.count(),
                                          height,
                                          width,
                                          nullptr,
                                          nullptr,
                                          nullptr};
  places_ = origins_ = {};
  isFull_ = std::all_of(parts.begin(), parts.end(), [&](const Part& part) {
    return part.hasFullBlocks(*host_, height, width);
  });
  isFull_ ? listFullBlocks(parts) : gatherBlocks(parts);
  rows_.connect();
}

void MatRows::listFullBlocks(const Parts& parts) {
  BlockMatrix& local = rows_.local;
  const int height = local.height, width = local.width;
  const bool lendsValues = parts.size() == 1 && parts[0].stored.blockSize == 1;
  if (lendsValues && height * width == 1 && sizeof(Index) == sizeof(int)) return;
  const auto blocks = static_cast<Offset>(storedValues_) / height / width;
  requireFitsInt(blocks);
  local.ownStarts = {*host_, std::size_t(local.rows) + 1, 0};
  local.ownColumns = {*host_, std::size_t(blocks)};
  if (!lendsValues) local.ownValues = {*host_, std::size_t(blocks) * height * width};
  const auto stepOf = [&](const Part& part) { return part.stored.blockSize > 1 ? 1 : width; };
  const auto rowOf = [&](const Part& part, int node) {
    return part.stored.blockSize > 1 ? node : node * height;
  };
  for (int node = 0, end = 0; node < local.rows; ++node) {
    for (const Part& part : parts)
      end += part.stored.blocks.length(rowOf(part, node)) / stepOf(part);
    local.ownStarts[node + 1] = end;
  }
  local.starts = local.ownStarts.data();
  local.columnIndices = local.ownColumns.data();
  local.values = local.ownValues.data();
  shareRows(*host_, local, 4, [&](int begin, int end) {
    int* next = local.ownColumns.data() + local.starts[begin];
    for (int node = begin; node < end; ++node) {
      for (const Part& part : parts) {
        const int row = rowOf(part, node), length = part.stored.blocks.length(row);
        const Index* columns = part.stored.blocks.row(row);
        for (int k = 0; k < length; k += stepOf(part)) {
          const int column = part.columnOf(columns[k] * part.stored.blockSize);
          *next++ = width == 1 ? column : column / width;
        }
      }
    }
  });
}

void MatRows::gatherBlocks(const Parts& parts) {
  const BlockView shape = rows_.local;
  const int height = shape.height, width = shape.width;
  std::array<OwnedPattern, 2> expanded;
  std::array<Pattern, 2> patterns;
  for (std::size_t index = 0; index < parts.size(); ++index) {
    const StoredBlocks& stored = parts[index].stored;
    if (!stored.isPlainCsr()) expanded[index] = expand(stored, origins_[index]);
    patterns[index] = stored.isPlainCsr() ? stored.blocks : expanded[index].view();
    places_[index].resize(patterns[index].entries());
  }
  const auto forEachEntry = [&](int node, auto visit) {
    for (std::size_t index = 0; index < parts.size(); ++index) {
      const Pattern& pattern = patterns[index];
      for (int r = 0, row = node * height; r < height; ++r, ++row) {
        for (Index k = pattern.rowStarts[row]; k < pattern.rowStarts[row + 1]; ++k)
          visit(r, parts[index].columnOf(pattern.columnIndices[k]), places_[index][k]);
      }
    }
  };

  RowMerger merger(shape.columns);
  for (int node = 0, first = 0; node < shape.rows; ++node) {
    forEachEntry(node, [&](int /*r*/, int column, int /*place*/) { merger.add(column / width); });
    const int length = merger.endRow();
    requireFitsInt(std::size_t(first + length) * height * width);
    forEachEntry(node, [&](int r, int column, int& place) {
      place =
          (first * height + r * length + merger.placeOf(column / width)) * width + column % width;
    });
    first += length;
  }
  rows_.local = merger.finish(*host_, shape);
}

void MatRows::copyValues(const Parts& parts) {
  BlockMatrix& local = rows_.local;
  Real* const values = local.ownValues.data();
  if (!local.ownStarts.data()) {
    local.starts = reinterpret_cast<const int*>(parts[0].stored.blocks.rowStarts);
    local.columnIndices = reinterpret_cast<const int*>(parts[0].stored.blocks.columnIndices);
  }
  if (!values) {
    local.values = parts[0].values;
  } else if (!isFull_) {
    std::fill_n(values, entryCount(local), Real{0});
    for (std::size_t index = 0; index < parts.size(); ++index) {
      const std::vector<int>&places = places_[index], &origins = origins_[index];
      for (std::size_t k = 0; k < places.size(); ++k)
        values[places[k]] += parts[index].values[origins.empty() ? k : origins[k]];
    }
  } else {
    shareRows(*host_, local, local.height * local.width, [&](int begin, int end) {
      Real* next = values + Offset{local.starts[begin]} * local.height * local.width;
      for (int node = begin; node < end; ++node) {
        for (int r = 0; r < local.height; ++r) {
          for (const Part& part : parts) {  // a stored block lies column after column
            const Offset size = part.stored.blockSize;
            const Index* starts =
                part.stored.blocks.rowStarts + (size > 1 ? node : node * local.height + r);
            const Real* from = part.values + starts[0] * size * size + (size > 1 ? r : 0);
            for (Offset k = 0, count = (starts[1] - starts[0]) * size; k < count; ++k)
              *next++ = from[k * size];
          }
        }
      }
    });
  }
}

bool MatRows::hasFullBlocksOf(const RankRows& other) const {
  const BlockView &own = rows_.local, &given = other.local;
  return isFull_ && own.rows == given.rows && own.height == given.height &&
         own.width == given.width && rows_.columns.ghosts == other.columns.ghosts &&
         std::equal(own.starts, own.starts + own.rows + 1, given.starts) &&
         std::equal(own.columnIndices, own.columnIndices + blockCount(own), given.columnIndices);
}

}  // namespace pipegpu
