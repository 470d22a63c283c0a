#include "preconditioners/multigrid/dense_inverse.hpp"

#include <cmath>
#include <limits>
#include <numeric>
#include <utility>

namespace pipegpu {

void eliminate(Real* entries, Offset size, Offset pivot) {
  Real* const own = entries + pivot * size;
  const Real inverse = 1 / std::exchange(own[pivot], 1);
  for (Offset c = 0; c < size; ++c) own[c] *= inverse;
  for (Real* row = entries; row != entries + size * size; row += size) {
    if (row == own || row[pivot] == 0) continue;
    const Real factor = std::exchange(row[pivot], 0);
    for (Offset c = 0; c < size; ++c) row[c] -= factor * own[c];
  }
}

BlockMatrix denseMatrix(Device& host, int rows) {
  BlockMatrix dense(host, {rows, rows, 1, 1, nullptr, nullptr, nullptr}, Offset{rows} * rows);
  for (int row = 0; row < rows; ++row) {
    int* columns = &dense.ownColumns[dense.starts[row]];
    std::iota(columns, columns + rows, 0);
    dense.ownStarts[row + 1] = (row + 1) * rows;
  }
  return dense;
}

BlockMatrix invertDensely(Device& host, const BlockView& matrix, const Real* magnitudes,
                          Real shift) {
  const ActivityScope scope(Activity::coarsen);
  const int block = matrix.height;
  const Offset size = Offset{matrix.rows} * block;
  BlockMatrix dense = denseMatrix(host, static_cast<int>(size));
  Real* const entries = dense.ownValues.data();
  std::fill_n(entries, size * size, Real{0});
  const Real* given = matrix.values;
  for (Offset row = 0; row < size; ++row) {
    for (int k = matrix.starts[row / block]; k < matrix.starts[row / block + 1];
         ++k, given += block)
      std::copy_n(given, block, entries + row * size + Offset{matrix.columnIndices[k]} * block);
  }

  std::vector<Real> weights(size);
  for (Offset row = 0; row < size; ++row)
    weights[row] = magnitudes[row] == 0 ? 1 : 1 / std::sqrt(std::abs(magnitudes[row]));
  const auto weigh = [&] {
    for (Offset row = 0; row < size; ++row) {
      for (Offset c = 0; c < size; ++c) entries[row * size + c] *= weights[row] * weights[c];
    }
  };

  // Pivots from the diagonal keep a symmetric matrix so, and the largest first leaves zeros to the
  // end.
  weigh();
  const Real rounding = 2 * static_cast<Real>(size) * std::numeric_limits<Real>::epsilon();
  const auto diagonal = [&](Offset row) -> Real& { return entries[row * (size + 1)]; };
  for (Offset row = 0; row < size; ++row) diagonal(row) += std::copysign(shift, magnitudes[row]);
  std::vector<Offset> left(size);
  std::iota(left.begin(), left.end(), 0);
  while (!left.empty()) {
    const auto largest = std::max_element(left.begin(), left.end(), [&](Offset a, Offset b) {
      return std::abs(diagonal(a)) < std::abs(diagonal(b));
    });
    const Offset pivot = *largest;
    left.erase(largest);
    if (std::abs(diagonal(pivot)) <= rounding)
      diagonal(pivot) = std::copysign(Real{1}, magnitudes[pivot]);
    eliminate(entries, size, pivot);
  }
  weigh();
  return dense;
}

}  // namespace pipegpu
