#include "preconditioners/multigrid/galerkin.hpp"

#include <algorithm>
#include <utility>

#include "device/error.hpp"
#include "policy/tuning.hpp"
#include "preconditioners/multigrid/spares.hpp"
#include "preconditioners/multigrid/triple_product.hpp"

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

// Rows of R A P, for any thread
class TripleProducts {
 public:
  TripleProducts(Device& host, const TripleFactors& factors) : host_(host), factors_(factors) {}

  template <bool findsPattern, class Store>
  void multiplyRows(int begin, int end, Store store) {
    const auto work = [&](auto& own) {
      own.template multiplyRows<findsPattern>(begin, end, store);
    };
    if (factors_.p.height * factors_.p.width == 1) return scalars_.lend(work, host_, factors_);
    blocks_.lend(work, host_, factors_);
  }

 private:
  Device& host_;
  const TripleFactors factors_;
  Spares<ScalarTripleProduct> scalars_;
  Spares<BlockTripleProduct> blocks_;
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

bool Galerkin::multiplyFirst(const RankRows& fine, Offset mostBlocks) {
  const ActivityScope scope(Activity::galerkin);
  const int nodes = restriction_.rows, size = restriction_.height;
  TripleProducts products(host_, {restriction_, fine.local, interpolation_.local});
  const auto writeRows = [&](int begin, int end, RowWriter& writer) {
    std::vector<int> columns;
    products.multiplyRows<true>(begin, end, [&](int /*row*/, auto& product) {
      writeSorted(product, size, columns, writer);
      return writer.blocksSoFar() <= mostBlocks;
    });
    return writer.blocksSoFar() <= mostBlocks;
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
    TripleProducts products(host_, {restriction_, fine.local, p});
    shareRows(host_, restriction_, workPerBlock(fine.local), [&](int begin, int end) {
      products.multiplyRows<false>(begin, end, [&](int row, auto& product) {
        product.store(sums.columnIndices + sums.starts[row], lengthOf(sums, row), sums.width,
                      sums.ownValues.data() + valuesAt(sums, row));
        return true;
      });
    });
  }
  if (!isAlone()) sumOfParts_.addAgain(parts_, coarse_);
}

}  // namespace pipegpu
