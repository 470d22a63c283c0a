#include "preconditioners/multigrid/rank_rows.hpp"

#include <algorithm>
#include <numeric>

namespace pipegpu {
namespace {

// Rows on their way between ranks
struct LooseRows {
  std::vector<int> starts = {0};
  std::vector<Offset> columns;  // global
  std::vector<Real> values;

  BlockView view(const BlockView& like) const {
    return {static_cast<int>(starts.size()) - 1,
            0,
            like.height,
            like.width,
            starts.data(),
            nullptr,
            values.data()};
  }
  Routes routesOfBlocks(Routes routes) const {
    for (Route& route : routes) {
      route.count = starts[route.first + route.count] - starts[route.first];
      route.first = starts[route.first];
    }
    return routes;
  }
};

LooseRows tradeRows(const BlockView& matrix, const Columns& columns, const std::vector<int>& rows,
                    const Routes& out, const Routes& in) {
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
  ranks.trade(out, lengths.data(), in, received.starts.data() + 1, sizeof(int));
  std::partial_sum(received.starts.begin(), received.starts.end(), received.starts.begin());
  received.columns.resize(received.starts.back());
  received.values.resize(received.columns.size() * area);
  const Routes blocksOut = sent.routesOfBlocks(out), blocksIn = received.routesOfBlocks(in);
  ranks.trade(blocksOut, sent.columns.data(), blocksIn, received.columns.data(), sizeof(Offset));
  ranks.trade(blocksOut, sent.values.data(), blocksIn, received.values.data(), area * sizeof(Real));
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

// Adds up blocks from several rows into one sorted row.
class RowSum {
 public:
  template <class ColumnOf>
  void add(const BlockView& matrix, int row, ColumnOf columnOf) {
    const Offset length = lengthOf(matrix, row);
    for (int k = 0; k < length; ++k) {
      terms_.push_back({columnOf(matrix.starts[row] + k),
                        matrix.values + valuesAt(matrix, row) + Offset{k} * matrix.width,
                        length * matrix.width});
    }
  }

  void finish(int height, int width, RowWriter& writer) {
    std::stable_sort(terms_.begin(), terms_.end(),
                     [](const Term& a, const Term& b) { return a.column < b.column; });
    columns_.clear();
    for (const Term& term : terms_) {
      if (columns_.empty() || columns_.back() != term.column) columns_.push_back(term.column);
    }
    const auto pitch = static_cast<Offset>(columns_.size()) * width;
    Real* values = writer.addRow(columns_.data(), static_cast<int>(columns_.size()));
    std::fill_n(values, height * pitch, Real{0});
    Offset k = 0;
    for (const Term& term : terms_) {
      k += columns_[k] != term.column;
      for (int r = 0; r < height; ++r) {
        for (int c = 0; c < width; ++c)
          values[r * pitch + k * width + c] += term.values[r * term.pitch + c];
      }
    }
    terms_.clear();
  }

 private:
  struct Term {
    int column;
    const Real* values;
    Offset pitch;
  };
  std::vector<Term> terms_;
  std::vector<int> columns_;
};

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
      tradeRows(own, matrix.columns, rows.boundary(), rows.readers(), rows.owners());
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

RankRows sumGhostRows(Device& host, const BlockView& parts, const Columns& columns,
                      const Neighbours& rows) {
  const int own = rows.ownCount(), ownColumns = columns.partition.own();
  std::vector<int> ghostRows(rows.ghostCount());
  std::iota(ghostRows.begin(), ghostRows.end(), own);
  const LooseRows more = tradeRows(parts, columns, ghostRows, rows.owners(), rows.readers());

  std::vector<Offset> used = more.columns;
  std::vector<bool> isUsed(columns.ghosts.size());
  for (int k = 0; k < parts.starts[own]; ++k) {
    if (parts.columnIndices[k] >= ownColumns) isUsed[parts.columnIndices[k] - ownColumns] = true;
  }
  for (std::size_t ghost = 0; ghost < isUsed.size(); ++ghost) {
    if (isUsed[ghost]) used.push_back(columns.ghosts[ghost]);
  }
  RankRows sum;
  sum.columns.partition = columns.partition;
  sum.columns.include(used);
  const Renumbering renumbered(columns, sum.columns);

  std::vector<std::pair<int, int>> arrivals;  // a row, and one of `more` that adds to it
  for (const int row : rows.boundary())
    arrivals.emplace_back(row, static_cast<int>(arrivals.size()));
  std::sort(arrivals.begin(), arrivals.end());
  BlockView shape = firstRowsOf(parts, own);
  shape.columns = sum.columns.count();
  const auto writeRows = [&](int begin, int end, RowWriter& writer) {
    RowSum terms;
    std::vector<int> moved;
    auto next = std::lower_bound(arrivals.begin(), arrivals.end(), std::pair(begin, 0));
    for (int row = begin; row < end; ++row) {
      if (next != arrivals.end() && next->first == row) {
        terms.add(parts, row, [&](int k) { return renumbered(parts.columnIndices[k]); });
        for (; next != arrivals.end() && next->first == row; ++next) {
          terms.add(more.view(parts), next->second,
                    [&](int k) { return sum.columns.toLocal(more.columns[k]); });
        }
        terms.finish(parts.height, parts.width, writer);
        continue;
      }
      moved.assign(parts.columnIndices + parts.starts[row],
                   parts.columnIndices + parts.starts[row + 1]);
      for (int& column : moved) column = renumbered(column);
      std::copy_n(parts.values + valuesAt(parts, row), moved.size() * parts.height * parts.width,
                  writer.addRow(moved.data(), lengthOf(parts, row)));
    }
    return true;
  };
  sum.local = buildRows(host, shape, shape, parts.height * parts.width, writeRows).value();
  return sum;
}

RankRows transposeRankRows(Device& host, const RankRows& matrix) {
  RankRows result = sumGhostRows(host, transposeBlocks(host, matrix.local),
                                 {matrix.columns.partition, {}}, *matrix.neighbours);
  result.connect();
  return result;
}

}  // namespace pipegpu
