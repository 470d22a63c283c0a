#include "preconditioners/multigrid/galerkin.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

#include "preconditioners/multigrid/row_product.hpp"
#include "preconditioners/multigrid/sparse_sum.hpp"

namespace pipegpu {
namespace {

// A row of RAP, as (RA)P
class ScalarTripleRow {
 public:
  ScalarTripleRow(Device& host, const BlockView& r, const BlockView& a, const BlockView& p)
      : r_(r), fine_(host, a), coarse_(host, p) {}

  void multiply(int row) {
    addFineRows<true>(row);
    addCoarseRows<true>(fine_.columns(), fine_.count());
  }
  // For the known columns of RA. It lists none.
  void multiply(int row, const BlockView& halfway) {
    addFineRows<false>(row);
    addCoarseRows<false>(halfway.columnIndices + halfway.starts[row], lengthOf(halfway, row));
  }
  // Those columns, by the lengths of their rows of P, so that the loops over these are predictable
  void listHalfway(int row, const BlockView& p, std::vector<int>& columns) {
    constexpr int lengths = 16;
    addFineRows<true>(row);
    const auto rankOf = [&](int k) {
      return std::min(lengthOf(p, fine_.columns()[k]), lengths - 1);
    };
    int starts[lengths + 1] = {};
    for (int k = 0; k < fine_.count(); ++k) ++starts[rankOf(k) + 1];
    std::partial_sum(starts, starts + lengths, starts);
    columns.resize(fine_.count());
    for (int k = 0; k < fine_.count(); ++k) columns[starts[rankOf(k)]++] = fine_.columns()[k];
    for (const int column : columns) fine_.take(column);
  }

  const int* columns() const { return coarse_.columns(); }
  int count() const { return coarse_.count(); }
  void store(const int* columns, int count, int /*width*/, Real* values) const {
    for (int k = 0; k < count; ++k) values[k] = coarse_.take(columns[k]);
  }

 private:
  template <bool lists>
  void addFineRows(int row) {
    const Real* weights = r_.values + r_.starts[row];
    fine_.add<lists>(r_.columnIndices + r_.starts[row], lengthOf(r_, row),
                     [weights](int k) { return weights[k]; });
  }
  template <bool lists>
  void addCoarseRows(const int* rows, int count) {
    coarse_.add<lists>(rows, count, [&](int k) { return fine_.take(rows[k]); });
  }

  BlockView r_;
  SparseSum fine_, coarse_;
};

}  // namespace

Galerkin::Galerkin(Device& host, RankRows interpolation, const RankRows& fine)
    : host_(host), interpolation_(std::move(interpolation)) {
  appendGhostRows(host, interpolation_, *fine.neighbours);
  interpolation_.connect();
  restriction_ = transposeBlocks(host, firstRowsOf(interpolation_.local, fine.local.rows));
}

double Galerkin::workPerBlock(const BlockView& fine) const {
  return 4.0 * restriction_.height * static_cast<double>(entryCount(fine)) / std::max(fine.rows, 1);
}

// Calls store(row, product) for as long as that returns true.
template <class Store>
bool Galerkin::multiplyRows(const BlockView& fine, int begin, int end, Store store) const {
  const BlockView& p = interpolation_.local;
  if (p.height * p.width == 1) {
    ScalarTripleRow product(host_, restriction_, fine, p);
    for (int row = begin; row < end; ++row) {
      halfway_ ? product.multiply(row, *halfway_) : product.multiply(row);
      if (!store(row, product)) return false;
    }
    return true;
  }
  RowProduct product(host_, std::max(fine.columns, p.columns));
  for (int row = begin; row < end; ++row) {
    product.load(restriction_, row);
    product.multiply(fine);
    product.multiply(p);
    if (!store(row, product)) return false;
  }
  return true;
}

bool Galerkin::multiplyFirst(const RankRows& fine, bool sortsRows, Offset mostBlocks) {
  const ActivityScope scope(Activity::galerkin);
  const int nodes = restriction_.rows, size = restriction_.height;
  const auto writeRows = [&](int begin, int end, RowWriter& writer) {
    std::vector<int> columns;
    return multiplyRows(fine.local, begin, end, [&](int /*row*/, auto& product) {
      const int count = product.count();
      columns.assign(product.columns(), product.columns() + count);
      if (sortsRows) std::sort(columns.begin(), columns.end());
      product.store(columns.data(), count, size, writer.addRow(columns.data(), count));
      return writer.blocks() <= mostBlocks;
    });
  };
  std::optional<BlockMatrix> parts =
      buildRows(host_, {nodes, nodes, size, size, nullptr, nullptr, nullptr}, restriction_,
                workPerBlock(fine.local), writeRows);
  if (fine.ranks().any(!parts || blockCount(*parts) > mostBlocks)) return false;
  if (isAlone()) {
    coarse_ = {std::move(parts.value()), columns(), neighbours()};
    return true;
  }
  parts_ = std::move(parts.value());
  coarse_ = sumGhostRows(host_, parts_, columns(), *neighbours());
  coarse_.connect();
  return true;
}

void Galerkin::findHalfway(const BlockView& fine) {
  const auto writeRows = [&](int begin, int end, RowWriter& writer) {
    ScalarTripleRow product(host_, restriction_, fine, interpolation_.local);
    std::vector<int> columns;
    for (int row = begin; row < end; ++row) {
      product.listHalfway(row, interpolation_.local, columns);
      writer.addRow(columns.data(), static_cast<int>(columns.size()));
    }
    return true;
  };
  halfway_ = buildRows(host_, {restriction_.rows, fine.columns, 0, 0, nullptr, nullptr, nullptr},
                       restriction_, workPerBlock(fine), writeRows);
}

void Galerkin::multiplyAgain(const RankRows& fine) {
  const ActivityScope scope(Activity::galerkin);
  if (!halfway_ && restriction_.height * restriction_.width == 1) findHalfway(fine.local);
  const BlockMatrix& parts = isAlone() ? coarse_.local : parts_;
  shareRows(host_, restriction_, workPerBlock(fine.local), [&](int begin, int end) {
    multiplyRows(fine.local, begin, end, [&](int row, auto& product) {
      product.store(parts.columnIndices + parts.starts[row], lengthOf(parts, row), parts.width,
                    parts.ownValues.data() + valuesAt(parts, row));
      return true;
    });
  });
  if (!isAlone()) coarse_.local = sumGhostRows(host_, parts_, columns(), *neighbours()).local;
}

}  // namespace pipegpu
