#include "preconditioners/multigrid/galerkin.hpp"

#include <algorithm>
#include <utility>

#include "device/error.hpp"
#include "policy/tuning.hpp"
#include "preconditioners/multigrid/row_product.hpp"
#include "preconditioners/multigrid/sparse_sum.hpp"

namespace pipegpu {
namespace {

// Adds a SparseSum's or a RowProduct's row, sorted.
template <class Product>
void writeSorted(Product& product, int width, std::vector<int>& columns, RowWriter& writer) {
  const int count = product.count();
  if (static_cast<int>(columns.size()) < count) columns.resize(count);
  sortColumns(product.columns(), count, columns.data());
  product.store(columns.data(), count, width, writer.addRow(columns.data(), count));
}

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

// Takes each row as (RA)P, and calls store(row, product) for as long as that returns true.
template <bool findsPattern, class Store>
bool Galerkin::multiplyRows(const BlockView& fine, int begin, int end, Store store) const {
  const BlockView& p = interpolation_.local;
  if (p.height * p.width == 1) {
    SparseSum<8> halfway(host_, fine);
    SparseSum<4> product(host_, p);
    const int* const columns = halfway.columns();
    for (int row = begin; row < end; ++row) {
      const int first = restriction_.starts[row];
      const Real* const weights = restriction_.values + first;
      halfway.add<true>(restriction_.columnIndices + first, lengthOf(restriction_, row),
                        [weights](int k) { return weights[k]; });
      product.add<findsPattern>(columns, halfway.count(),
                                [&](int k) { return halfway.take(columns[k]); });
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

bool Galerkin::multiplyFirst(const RankRows& fine, Offset mostBlocks) {
  const ActivityScope scope(Activity::galerkin);
  const int nodes = restriction_.rows, size = restriction_.height;
  const auto writeRows = [&](int begin, int end, RowWriter& writer) {
    std::vector<int> columns;
    return multiplyRows<true>(fine.local, begin, end, [&](int /*row*/, auto& product) {
      writeSorted(product, size, columns, writer);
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
  coarse_ = sumOfParts_.addFirst(host_, parts_, columns(), *neighbours());
  coarse_.connect();
  return true;
}

void Galerkin::multiplyAgain(const RankRows& fine) {
  const ActivityScope scope(Activity::galerkin);
  const BlockMatrix &p = interpolation_.local, &sums = parts();
  if (productsAgain_++ == tuning.productsBeforeMasks && p.height * p.width == 1 &&
      blockCount(fine.local) <= tuning.mostEntriesForMasks) {
    try {
      masked_ = MaskedGalerkin::plan(host_, restriction_, fine.local, p, sums);
    } catch (const Error& error) {  // they are only for speed
      if (error.cause() != Error::Cause::outOfMemory) throw;
    }
  }
  if (masked_) {
    masked_->run(host_, restriction_, fine.local, p, sums);
  } else {
    shareRows(host_, restriction_, workPerBlock(fine.local), [&](int begin, int end) {
      multiplyRows<false>(fine.local, begin, end, [&](int row, auto& product) {
        product.store(sums.columnIndices + sums.starts[row], lengthOf(sums, row), sums.width,
                      sums.ownValues.data() + valuesAt(sums, row));
        return true;
      });
    });
  }
  if (!isAlone()) sumOfParts_.addAgain(parts_, coarse_);
}

}  // namespace pipegpu
