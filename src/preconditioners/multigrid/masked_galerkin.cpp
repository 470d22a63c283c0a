#include "preconditioners/multigrid/masked_galerkin.hpp"

#include <utility>

#include "device/share_out.hpp"
#include "matrix/pattern.hpp"
#include "preconditioners/multigrid/spares.hpp"

namespace pipegpu {
namespace {

// A column's mark is the last row that had it.
struct ColumnLists {
  ColumnLists(Device& host, const BlockView& p)
      : marks(host, p.columns, -1), found(host, p.columns + 1), sorted(host, p.columns) {}

  HostArray<int> marks, found, sorted;
};

// Without values. The neighbours of a long row of P would all have long rows, and then there is
// none.
std::optional<BlockMatrix> patternOfProduct(Device& host, const BlockView& a, const BlockView& p) {
  const Offset mostBlocks = Offset{4} * blockCount(a) + blockCount(p);
  const auto writeRowsWith = [&](const ColumnLists& lists, int begin, int end, RowWriter& writer) {
    int *const marks = lists.marks.data(), *const columns = lists.found.data();
    for (int row = begin; row < end && writer.blocksSoFar() <= mostBlocks; ++row) {
      int count = 0;
      for (int k = a.starts[row]; k < a.starts[row + 1]; ++k) {
        const int* column = p.columnIndices + p.starts[a.columnIndices[k]];
        for (const int* last = column + lengthOf(p, a.columnIndices[k]); column != last; ++column) {
          columns[count] = *column;
          count += std::exchange(marks[*column], row) != row;
        }
      }
      sortColumns(columns, count, lists.sorted.data());
      writer.addRow(lists.sorted.data(), count);
    }
  };
  Spares<ColumnLists> spares;
  const auto writeRows = [&](int begin, int end, RowWriter& writer) {
    spares.lend([&](const ColumnLists& lists) { writeRowsWith(lists, begin, end, writer); }, host,
                p);
    return writer.blocksSoFar() <= mostBlocks;
  };
  std::optional<BlockMatrix> pattern =
      buildRows(host, {a.rows, p.columns, 0, 0, nullptr, nullptr, nullptr}, a, 8, writeRows);
  if (pattern && blockCount(*pattern) > mostBlocks) pattern.reset();
  return pattern;
}

}  // namespace

std::optional<MaskedGalerkin> MaskedGalerkin::plan(Device& host, const BlockView& r,
                                                   const BlockView& a, const BlockMatrix& p,
                                                   const BlockView& result) {
  std::optional<BlockMatrix> halfway = patternOfProduct(host, a, p);
  if (!halfway) return std::nullopt;
  sortRows(host, p);
  std::optional<MaskedProduct> first = MaskedProduct::plan(host, a, p, *halfway);
  std::optional<MaskedProduct> second =
      first ? MaskedProduct::plan(host, r, *halfway, result) : std::nullopt;
  if (!first || !second) return std::nullopt;
  halfway->ownColumns = {};
  MaskedGalerkin planned(std::move(*first), std::move(*second), std::move(halfway->ownStarts));
  planned.schedule(host, r);
  return planned;
}

// With room for the pack that may be read beyond it
int MaskedGalerkin::lengthOfPiece(int piece) const {
  return starts_[first_.firstRowOf(piece + 1)] - starts_[first_.firstRowOf(piece)] + CPU_SLICE_ROWS;
}

std::vector<std::vector<int>> MaskedGalerkin::piecesOfParts(Device& host,
                                                            const BlockView& r) const {
  for (int piece = 0; piece < first_.partCount(); ++piece)  // until the places are known
    std::fill(places_.data() + first_.firstRowOf(piece),
              places_.data() + first_.firstRowOf(piece + 1), piece);
  std::vector<std::vector<int>> needed(second_.partCount());
  shareOut(host, second_.partCount(), [&](int part) {
    std::vector<bool> isListed(first_.partCount());
    for (int k = r.starts[second_.firstRowOf(part)]; k < r.starts[second_.firstRowOf(part + 1)];
         ++k) {
      const int piece = places_[r.columnIndices[k]];
      if (!isListed[piece]) isListed[piece] = true, needed[part].push_back(piece);
    }
  });
  return needed;
}

void MaskedGalerkin::schedule(Device& host, const BlockView& r) {
  places_ = {host, std::size_t(r.columns)};
  const std::vector<std::vector<int>> needed = piecesOfParts(host, r);
  const int pieces = first_.partCount(), parts = second_.partCount();
  const int threads = std::min(parts, host.traits().maxGroups);
  const auto threadOf = [&](Offset part) { return part * threads / parts; };
  std::vector<int> firstUse(pieces, -1), lastUse(pieces, -1);
  int slotLength = 0;
  for (int part = 0; part < parts; ++part) {
    for (const int piece : needed[part]) {
      if (firstUse[piece] < 0) firstUse[piece] = part;
      lastUse[piece] = part;
      slotLength = std::max(slotLength, lengthOfPiece(piece));
    }
  }
  const auto isShared = [&](int piece) {
    return threadOf(firstUse[piece]) != threadOf(lastUse[piece]);
  };

  Offset poolLength = 0;
  std::vector<Offset> freeSlots, placeOfPiece(pieces);
  turns_.resize(threads);
  for (int part = 0; part < parts; ++part) {
    if (turns_[threadOf(part)].empty()) freeSlots.clear();
    Turn& turn = turns_[threadOf(part)].emplace_back(Turn{{}, part});
    for (const int piece : needed[part]) {
      if (firstUse[piece] != part) continue;
      (isShared(piece) ? sharedPieces_ : turn.pieces).push_back(piece);
      if (isShared(piece) || freeSlots.empty()) {
        placeOfPiece[piece] = poolLength;
        poolLength += isShared(piece) ? lengthOfPiece(piece) : slotLength;
      } else {
        placeOfPiece[piece] = freeSlots.back();
        freeSlots.pop_back();
      }
    }
    for (const int piece : needed[part]) {
      if (lastUse[piece] == part && !isShared(piece)) freeSlots.push_back(placeOfPiece[piece]);
    }
  }
  requireFitsInt(poolLength);
  pool_ = {host, std::size_t(poolLength)};
  shareOut(host, pieces, [&](int piece) {
    const int first = first_.firstRowOf(piece);
    for (int row = first; row < first_.firstRowOf(piece + 1); ++row)
      places_[row] = static_cast<int>(placeOfPiece[piece]) + (starts_[row] - starts_[first]);
  });
}

void MaskedGalerkin::run(Device& host, const BlockView& r, const BlockView& a, const BlockView& p,
                         const BlockMatrix& result) const {
  const auto makePiece = [&](int piece) {
    first_.runPart(host, piece, a, p, starts_.data(),
                   pool_.data() + places_[first_.firstRowOf(piece)]);
  };
  shareOut(host, static_cast<int>(sharedPieces_.size()),
           [&](int at) { makePiece(sharedPieces_[at]); });
  const BlockView halfway = {a.rows, p.columns, 1, 1, places_.data(), nullptr, pool_.data()};
  shareOut(host, static_cast<int>(turns_.size()), [&](int thread) {
    for (const Turn& turn : turns_[thread]) {
      for (const int piece : turn.pieces) makePiece(piece);
      second_.runPart(host, turn.part, r, halfway, result.starts,
                      result.ownValues.data() + result.starts[second_.firstRowOf(turn.part)]);
    }
  });
}

}  // namespace pipegpu
