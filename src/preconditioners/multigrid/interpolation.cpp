#include "preconditioners/multigrid/interpolation.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <utility>

#include "preconditioners/multigrid/row_product.hpp"
#include "preconditioners/multigrid/spares.hpp"

namespace pipegpu {
namespace {

// A row of P with more blocks would make the coarse matrix dense among them, so it stays T's.
constexpr int mostBlocksInRow = 64;

// Modified Gram-Schmidt on the columns of these blocks. One that depends on the others becomes
// zero.
void orthonormalise(const std::vector<Real*>& blocks, int height, int width, Real* factor) {
  const Real dependent = std::pow(std::numeric_limits<Real>::epsilon(), Real{1.25});  // squared
  const auto forEachRow = [&](auto work) {
    for (Real* row : blocks) {
      for (int r = 0; r < height; ++r, row += width) work(row);
    }
  };
  Real before[MAX_NODE_ROWS] = {};
  forEachRow([&](const Real* row) {
    for (int c = 0; c < width; ++c) before[c] += row[c] * row[c];
  });
  for (Offset c = 0; c < width; ++c) {
    Real dots[MAX_NODE_ROWS] = {};
    forEachRow([&](const Real* row) {
      for (Offset d = c; d < width; ++d) dots[d] += row[c] * row[d];
    });
    const Real scale = dots[c] > dependent * before[c] ? 1 / std::sqrt(dots[c]) : 0;
    for (Offset d = c; d < width; ++d) factor[c * width + d] = dots[d] *= scale;
    forEachRow([&](Real* row) {
      row[c] *= scale;
      for (Offset d = c + 1; d < width; ++d) row[d] -= dots[d] * row[c];
    });
  }
}

void orthonormaliseAggregates(Device& host, BlockMatrix& t, int count, std::vector<Real>& factors) {
  const int area = t.height * t.width;
  std::vector<int> starts(count + 1), members(blockCount(t));
  for (int k = 0; k < blockCount(t); ++k) ++starts[t.columnIndices[k]];
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  for (int k = blockCount(t) - 1; k >= 0; --k) members[--starts[t.columnIndices[k]]] = k;

  factors.resize(std::size_t(count) * t.width * t.width);
  const BlockView byAggregate = {count, t.rows, 1, 1, starts.data(), nullptr, nullptr};
  shareRows(host, byAggregate, area * t.width, [&](int begin, int end) {
    std::vector<Real*> blocks;
    for (Offset aggregate = begin; aggregate < end; ++aggregate) {
      blocks.clear();
      for (int k = starts[aggregate]; k < starts[aggregate + 1]; ++k)
        blocks.push_back(&t.ownValues[Offset{members[k]} * area]);
      orthonormalise(blocks, t.height, t.width, &factors[aggregate * t.width * t.width]);
    }
  });
}

// A sum for each column of T, which is zero between rows
struct ColumnSums {
  ColumnSums(Device& host, const BlockView& t)
      : sums(host, t.columns, 0), marks(host, t.columns, -1), found(host, t.columns + 1) {}

  HostArray<Real> sums;
  HostArray<int> marks, found;
};

struct Smoother {
  const BlockView a, t;
  const Couplings& couplings;
  int leastStrength;
  Real weight;

  void copyRow(int node, RowWriter& writer) const {
    const int length = lengthOf(t, node);
    std::copy_n(t.values + valuesAt(t, node), length * t.height * t.width,
                writer.addRow(t.columnIndices + t.starts[node], length));
  }

  // `aggregates` and `entries` are T's, by node.
  void writeScalarRows(const ColumnSums& scratch, const int* aggregates, const Real* entries,
                       int begin, int end, RowWriter& writer) const {
    int *const columns = scratch.found.data(), *const marks = scratch.marks.data();
    Real* const sums = scratch.sums.data();
    const std::uint8_t* const strengths = couplings.countedStrengths();
    std::vector<int> termColumns;
    std::vector<Real> terms;
    for (int node = begin; node < end; ++node) {
      const int own = aggregates[node], first = a.starts[node];
      const int length = own < 0 ? 0 : lengthOf(a, node);
      if (static_cast<int>(terms.size()) < length) terms.resize(length), termColumns.resize(length);
      // A soft row follows a stiff neighbour, though their scaled entry is small.
      const Real toStrength = -2 * Couplings::fullStrength * couplings.scales[node];
      const Real least = static_cast<Real>(leastStrength + 1) * couplings.largest[node];
      // Most terms fall to the node's own aggregate, whose sum in memory would wait for each.
      Real ownSum = 0;
      Offset others = 0;
      for (int k = first; k < first + length; ++k) {
        const int column = a.columnIndices[k], other = aggregates[column];
        const bool isStrong =
            (strengths[k] >= leastStrength) | (toStrength * a.values[k] > 2 * least);
        termColumns[others] = other;
        ownSum += terms[others] = a.values[k] * entries[column];
        others += (other >= 0) & (other != own) & isStrong;
      }
      int count = length > 0;
      for (int k = 0; k < others; ++k) {
        const int column = termColumns[k];
        ownSum -= terms[k], sums[column] += terms[k];
        columns[count] = column;
        count += std::exchange(marks[column], node) != node;
      }
      if (length > 0) sums[columns[0] = own] = ownSum;
      if (count > mostBlocksInRow) {
        for (int k = 0; k < count; ++k) sums[columns[k]] = 0;
        copyRow(node, writer);
        continue;
      }
      Real* values = writer.addRow(columns, count);
      const Real scale = weight * couplings.scales[node];
      for (int k = 0; k < count; ++k) {
        values[k] =
            (columns[k] == own ? entries[node] : 0) - scale * std::exchange(sums[columns[k]], 0);
      }
    }
  }

  void writeBlockRows(RowProduct& product, int begin, int end, RowWriter& writer) const {
    const int height = t.height, width = t.width;
    for (int node = begin; node < end; ++node) {
      if (lengthOf(t, node) > 0) product.load(a, node), product.multiply(t);
      const int count = product.count();
      if (lengthOf(t, node) == 0 || count > mostBlocksInRow) {
        copyRow(node, writer);
        continue;
      }
      Real* values = writer.addRow(product.columns(), count);
      product.store(product.columns(), count, width, values);
      const Offset own =
          std::find(product.columns(), product.columns() + count, t.columnIndices[t.starts[node]]) -
          product.columns();
      const Real* entry = t.values + valuesAt(t, node);
      for (int r = 0; r < height; ++r, values += Offset{count} * width) {
        const Offset row = Offset{node} * height + r;
        const Real scale = couplings.isFixed(row) ? 0 : -weight * couplings.scales[row];
        for (int k = 0; k < count * width; ++k) values[k] *= scale;
        for (int c = 0; c < width; ++c) values[own * width + c] += *entry++;
      }
    }
  }
};

}  // namespace

Tentative::Tentative(Device& host, const BlockView& a, const Couplings& couplings,
                     const Aggregates& aggregates, const NearNullSpace& space,
                     const Partition& coarse, Offset firstAggregate)
    : first(firstAggregate) {
  matrix.columns.partition = coarse;
  matrix.columns.ghosts.resize(coarse.own() > 0 && coarse.first() == first ? 0 : aggregates.count);
  std::iota(matrix.columns.ghosts.begin(), matrix.columns.ghosts.end(), first);

  const int height = a.height, width = space.count;
  BlockMatrix t(host, {a.rows, matrix.columns.count(), height, width, nullptr, nullptr, nullptr},
                a.rows);
  for (int node = 0, blocks = 0; node < a.rows; ++node)
    t.ownStarts[node + 1] = blocks += aggregates.ofNode[node] != Aggregates::none;
  shareRows(host, t, 4 * height * width, [&](int begin, int end) {
    Real* next = t.ownValues.data() + Offset{t.starts[begin]} * height * width;
    for (int node = begin; node < end; ++node) {
      if (lengthOf(t, node) == 0) continue;
      t.ownColumns[t.starts[node]] = aggregates.ofNode[node];
      for (int r = 0; r < height; ++r) {
        const Offset row = Offset{node} * height + r;
        for (int c = 0; c < width; ++c) {
          *next++ = couplings.isFixed(row) ? 0
                    : !space.isGiven       ? static_cast<Real>(c == r)
                                           : space.values[row * width + c];
        }
      }
    }
  });
  if (space.isGiven) orthonormaliseAggregates(host, t, aggregates.count, factors);
  matrix.local = std::move(t);
}

NearNullSpace Tentative::coarseSpace(const Columns& columns, const Neighbours& neighbours) const {
  const int width = matrix.local.width, area = width * width;
  NearNullSpace space = {width, true, std::vector<Real>(std::size_t(columns.count()) * area)};
  if (!factors.empty())
    std::copy(factors.begin(), factors.end(), &space.values[Offset{columns.toLocal(first)} * area]);
  neighbours.collect(space.values.data(), area);
  return space;
}

RankRows smoothInterpolation(Device& host, const BlockView& matrix, const Couplings& couplings,
                             int leastStrength, Real weight, const RankRows& tentative) {
  const BlockView& t = tentative.local;
  const Smoother smoother = {matrix, t, couplings, leastStrength, weight};
  const bool isScalar = t.height * t.width == 1;
  const HostArray<int> aggregates(host, isScalar ? t.rows : 0);
  const HostArray<Real> entries(host, isScalar ? t.rows : 0);
  shareRows(host, firstRowsOf(t, isScalar ? t.rows : 0), 2, [&](int begin, int end) {
    for (int node = begin; node < end; ++node) {
      const bool isAggregated = lengthOf(t, node) > 0;
      aggregates[node] = isAggregated ? t.columnIndices[t.starts[node]] : Aggregates::none;
      entries[node] = isAggregated ? t.values[t.starts[node]] : 0;
    }
  });
  Spares<ColumnSums> spareSums;
  Spares<RowProduct> spareProducts;
  const auto writeRows = [&](int begin, int end, RowWriter& writer) {
    if (weight == 0) {
      for (int node = begin; node < end; ++node) smoother.copyRow(node, writer);
    } else if (isScalar) {
      const auto write = [&](const ColumnSums& scratch) {
        smoother.writeScalarRows(scratch, aggregates.data(), entries.data(), begin, end, writer);
      };
      spareSums.lend(write, host, t);
    } else {
      const auto write = [&](RowProduct& product) {
        smoother.writeBlockRows(product, begin, end, writer);
      };
      spareProducts.lend(write, host, t.columns);
    }
    return true;
  };
  return {buildRows(host, firstRowsOf(t, matrix.rows), matrix, 4 * t.height * t.width, writeRows)
              .value(),
          tentative.columns, nullptr};
}

}  // namespace pipegpu
