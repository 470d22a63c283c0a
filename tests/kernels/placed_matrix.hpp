#pragma once

#include "matrix/device_matrix.hpp"
#include "sample_matrices.hpp"

namespace pipegpu::test {

inline DeviceMatrix place(const Matrix& matrix, LayoutChoice choice = LayoutChoice::automatic,
                          Device& on = device(), bool isTransposed = false) {
  DeviceMatrix placed(on, on.traits().isHost() ? on : hostDevice(), matrix.pattern.view(), choice,
                      isTransposed);
  if (placed.isLent()) {
    placed.lend(matrix.pattern.view(), matrix.values.data());
  } else {
    placed.setValues(matrix.values.data());
  }
  return placed;
}

// y = Ax, as DeviceMatrix launches it, for a y that starts as NaN
inline Values productOf(const DeviceMatrix& matrix, const Values& x, Device& on = device()) {
  const Buffer source = upload(x, on);
  const Buffer y = upload(Values(matrix.rows(), notANumber), on);
  matrix.multiply(source.vector(), y.vector());
  return download(y, matrix.rows(), on);
}

}  // namespace pipegpu::test
