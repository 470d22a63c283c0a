#include "preconditioners/multigrid/rank_rows.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

namespace pipegpu {
namespace {

// Rows on their way between ranks
struct LooseRows {
  std::vector<int> starts = {0};
  std::vector<Offset> columns;  // global
  std::vector<Real> values;
  Routes blocksOut, blocksIn;  // by which they came

  Routes routesOfBlocks(Routes routes) const {
    for (Route& route : routes) {
      route.count = starts[route.first + route.count] - starts[route.first];
      route.first = starts[route.first];
    }
    return routes;
  }
};

LooseRows exchangeRows(const BlockView& matrix, const Columns& columns,
                       const std::vector<int>& rows, const Routes& out, const Routes& in) {
  const int area = matrix.height * matrix.width;
  LooseRows sent, received;
  std::vector<int> lengths;
  for (const int row : rows) {
    lengths.push_back(lengthOf(matrix, row));
    sent.starts.push_back(sent.starts.back() + lengths.back());
    for (int k = matrix.starts[row]; k < matrix.starts[row + 1]; ++k)
      sent.columns.push_back(columns.toGlobal(matrix.columnIndices[k]));
    const Real* values = matrix.values + valuesAt(matrix, row);
    sent.values.insert(sent.values.end(), values, values + Offset{lengths.back()} * area);
  }
  Ranks& ranks = *columns.partition.ranks;
  received.starts.resize(1 + (in.empty() ? 0 : in.back().first + in.back().count));
  ranks.exchange(out, lengths.data(), in, received.starts.data() + 1, sizeof(int));
  std::partial_sum(received.starts.begin(), received.starts.end(), received.starts.begin());
  received.columns.resize(received.starts.back());
  received.values.resize(received.columns.size() * area);
  const Routes& blocksOut = received.blocksOut = sent.routesOfBlocks(out);
  const Routes& blocksIn = received.blocksIn = received.routesOfBlocks(in);
  ranks.exchange(blocksOut, sent.columns.data(), blocksIn, received.columns.data(), sizeof(Offset));
  ranks.exchange(blocksOut, sent.values.data(), blocksIn, received.values.data(),
                 area * sizeof(Real));
  return received;
}

// Rewrites columns in the terms of other ghosts.
class Renumbering {
 public:
  Renumbering(const Columns& from, const Columns& to) : own_(from.partition.own()) {
    for (const Offset ghost : from.ghosts) ghosts_.push_back(to.toLocal(ghost));
  }
  int operator()(int column) const { return column < own_ ? column : ghosts_[column - own_]; }

 private:
  int own_;
  std::vector<int> ghosts_;
};

// Those that the own rows of `parts` use, and those that arrive
Columns columnsOfSum(const BlockView& parts, int rows, const Columns& columns,
                     std::vector<Offset> used) {
  const int own = columns.partition.own();
  std::vector<bool> isUsed(columns.ghosts.size());
  for (int k = 0; k < parts.starts[rows]; ++k) {
    if (parts.columnIndices[k] >= own) isUsed[parts.columnIndices[k] - own] = true;
  }
  for (std::size_t ghost = 0; ghost < isUsed.size(); ++ghost) {
    if (isUsed[ghost]) used.push_back(columns.ghosts[ghost]);
  }
  Columns sum = {columns.partition, {}};
  sum.include(used);
  return sum;
}

// Adds a row of `from` to one of `to`. Returns the end of its blocks' places.
const int* addRow(const BlockView& from, int fromRow, const int* places, const BlockMatrix& to,
                  int toRow) {
  const int length = lengthOf(from, fromRow);
  const Real* entry = from.values + valuesAt(from, fromRow);
  for (int r = 0; r < to.height; ++r) {
    Real* const sums = to.ownValues.data() + valuesAt(to, toRow, r);
    for (int k = 0; k < length; ++k) {
      for (Offset c = 0; c < to.width; ++c) sums[Offset{places[k]} * to.width + c] += *entry++;
    }
  }
  return places + length;
}

}  // namespace

Offset Columns::toGlobal(int column) const {
  const int own = partition.own();
  return column < own ? partition.first() + column : ghosts[column - own];
}

int Columns::toLocal(Offset column) const {
  const Offset first = partition.first();
  const int own = partition.own();
  if (column >= first && column < first + own) return static_cast<int>(column - first);
  return own +
         static_cast<int>(std::lower_bound(ghosts.begin(), ghosts.end(), column) - ghosts.begin());
}

void Columns::include(const std::vector<Offset>& wanted) {
  const Offset first = partition.first(), end = first + partition.own();
  for (const Offset column : wanted) {
    if (column < first || column >= end) ghosts.push_back(column);
  }
  std::sort(ghosts.begin(), ghosts.end());
  ghosts.erase(std::unique(ghosts.begin(), ghosts.end()), ghosts.end());
}

void appendGhostRows(Device& host, RankRows& matrix, const Neighbours& rows) {
  const BlockView own = matrix.local;
  const LooseRows more =
      exchangeRows(own, matrix.columns, rows.boundary(), rows.readers(), rows.owners());
  matrix.neighbours.reset();
  if (rows.ghostCount() == 0) return;
  Columns columns = matrix.columns;
  columns.include(more.columns);

  BlockView shape = own;
  shape.rows += rows.ghostCount();
  shape.columns = columns.count();
  const int blocks = blockCount(own);
  BlockMatrix all(host, shape, blocks + static_cast<Offset>(more.columns.size()));
  std::transform(more.starts.begin(), more.starts.end(),
                 std::copy_n(own.starts, own.rows, all.ownStarts.data()),
                 [&](int start) { return blocks + start; });
  std::transform(more.columns.begin(), more.columns.end(),
                 std::transform(own.columnIndices, own.columnIndices + blocks,
                                all.ownColumns.data(), Renumbering(matrix.columns, columns)),
                 [&](Offset column) { return columns.toLocal(column); });
  std::copy(more.values.begin(), more.values.end(),
            std::copy_n(own.values, entryCount(own), all.ownValues.data()));
  matrix.local = std::move(all);
  matrix.columns = std::move(columns);
}

RankRows GhostRowSum::addFirst(Device& host, const BlockView& parts, const Columns& columns,
                               const Neighbours& rows) {
  const int own = rows.ownCount();
  std::vector<int> ghostRows(rows.ghostCount());
  std::iota(ghostRows.begin(), ghostRows.end(), own);
  LooseRows more = exchangeRows(parts, columns, ghostRows, rows.owners(), rows.readers());
  *this = {};
  for (const int row : rows.boundary())
    arrivals_.emplace_back(row, static_cast<int>(arrivals_.size()));
  std::sort(arrivals_.begin(), arrivals_.end());

  RankRows sum;
  sum.columns = columnsOfSum(parts, own, columns, more.columns);
  const Renumbering renumbered(columns, sum.columns);
  RowMerger merger(sum.columns.count());
  auto next = arrivals_.begin();
  for (int row = 0; row < own; ++row) {
    const auto first = next;
    while (next != arrivals_.end() && next->first == row) ++next;
    const auto forEachColumn = [&](auto visit) {
      for (int k = parts.starts[row]; k < parts.starts[row + 1]; ++k)
        visit(renumbered(parts.columnIndices[k]));
      for (auto arrival = first; arrival != next; ++arrival) {
        for (int k = more.starts[arrival->second]; k < more.starts[arrival->second + 1]; ++k)
          visit(sum.columns.toLocal(more.columns[k]));
      }
    };
    forEachColumn([&](int column) { merger.add(column); });
    merger.endRow(first != next);
    if (first != next)
      forEachColumn([&](int column) { places_.push_back(merger.placeOf(column)); });
  }
  BlockView shape = firstRowsOf(parts, own);
  shape.columns = sum.columns.count();
  sum.local = merger.finish(host, shape);

  blocksOut_ = std::move(more.blocksOut), blocksIn_ = std::move(more.blocksIn);
  starts_ = std::move(more.starts), values_ = std::move(more.values);
  addUp(parts, sum.local);
  return sum;
}

void GhostRowSum::addAgain(const BlockView& parts, const RankRows& sum) {
  const Offset area = Offset{parts.height} * parts.width;
  sum.ranks().exchange(blocksOut_, parts.values + area * parts.starts[sum.local.rows], blocksIn_,
                       values_.data(), area * sizeof(Real));
  addUp(parts, sum.local);
}

void GhostRowSum::addUp(const BlockView& parts, const BlockMatrix& sum) const {
  const Offset area = Offset{sum.height} * sum.width;
  Real* const values = sum.ownValues.data();
  int done = 0;
  const auto copyUpTo = [&](int row) {
    std::copy(parts.values + area * parts.starts[done], parts.values + area * parts.starts[row],
              values + area * sum.starts[done]);
  };
  const BlockView arrived = {0, 0, sum.height, sum.width, starts_.data(), nullptr, values_.data()};
  const int* places = places_.data();
  for (const auto& [row, arrival] : arrivals_) {
    if (row >= done) {
      copyUpTo(row);
      done = row + 1;
      std::fill(values + area * sum.starts[row], values + area * sum.starts[done], Real{0});
      places = addRow(parts, row, places, sum, row);
    }
    places = addRow(arrived, arrival, places, sum, row);
  }
  copyUpTo(sum.rows);
}

RankRows transposeRankRows(Device& host, const RankRows& matrix) {
  RankRows result = GhostRowSum().addFirst(host, transposeBlocks(host, matrix.local),
                                           {matrix.columns.partition, {}}, *matrix.neighbours);
  result.connect();
  return result;
}

RankRows copyOf(Device& host, const RankRows& rows) {
  const BlockView& given = rows.local;
  BlockMatrix copy(host, given, blockCount(given));
  std::copy_n(given.starts, given.rows + 1, copy.ownStarts.data());
  std::copy_n(given.columnIndices, blockCount(given), copy.ownColumns.data());
  std::copy_n(given.values, entryCount(given), copy.ownValues.data());
  return {std::move(copy), rows.columns, rows.neighbours};
}

}  // namespace pipegpu
