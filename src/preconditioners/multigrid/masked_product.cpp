#include "preconditioners/multigrid/masked_product.hpp"

#include "device/grid.hpp"
#include "device/share_out.hpp"

namespace pipegpu {
namespace {

Offset packsOf(const BlockView& matrix, int row) {
  return ceilDivide<int>(lengthOf(matrix, row), CPU_SLICE_ROWS);
}

}  // namespace

std::optional<MaskedProduct> MaskedProduct::plan(Device& host, const BlockView& left,
                                                 const BlockView& right, const BlockView& result) {
  constexpr Offset masksOfPart = 8000, mostMasksForTerm = 2;
  MaskedProduct planned;
  Offset masks = 0, terms = 0;
  for (int row = 0; row < left.rows; ++row) {
    if (row == 0 || masks - planned.parts_.back().firstMask >= masksOfPart)
      planned.parts_.push_back({row, masks});
    masks += lengthOf(left, row) * packsOf(result, row);
  }
  planned.parts_.push_back({left.rows, masks});
  for (int k = 0; k < blockCount(left) && masks > mostMasksForTerm * terms; ++k)
    terms += lengthOf(right, left.columnIndices[k]);
  if (masks > mostMasksForTerm * terms) return std::nullopt;

  planned.masks_ = {host, std::size_t(masks)};
  shareOut(host, planned.partCount(),
           [&](int part) { planned.writeMasks(host, part, left, right, result); });
  return planned;
}

void MaskedProduct::writeMasks(Device& host, int part, const BlockView& left,
                               const BlockView& right, const BlockView& result) const {
  const HostArray<unsigned> placeOfColumn(host, result.columns);
  unsigned* const places = placeOfColumn.data();
  std::uint8_t* masks = masks_.data() + parts_[part].firstMask;
  std::fill(masks, masks_.data() + parts_[part + 1].firstMask, 0);
  for (int row = parts_[part].firstRow; row < parts_[part + 1].firstRow; ++row) {
    for (int k = 0, length = lengthOf(result, row); k < length; ++k)
      places[result.columnIndices[result.starts[row] + k]] = k;
    const Offset packs = packsOf(result, row);
    for (int k = left.starts[row], end = left.starts[row + 1]; k < end; ++k, masks += packs) {
      const int* column = right.columnIndices + right.starts[left.columnIndices[k]];
      for (const int* last = column + lengthOf(right, left.columnIndices[k]); column != last;
           ++column) {
        const unsigned place = places[*column];
        masks[place / CPU_SLICE_ROWS] |= 1U << place % CPU_SLICE_ROWS;
      }
    }
  }
}

void MaskedProduct::runPart(const Device& host, int part, const BlockView& left,
                            const BlockView& right, const int* starts, Real* values) const {
  host.traits().routines.multiplyMasked({left, right, masks_.data() + parts_[part].firstMask,
                                         starts, values, firstRowOf(part), firstRowOf(part + 1)});
}

}  // namespace pipegpu
