// Seeded random matrices of the kinds that take different ways through the layouts and kernels.
#pragma once

#include <string>
#include <vector>

#include "matrix/pattern.hpp"
#include "test_device.hpp"

namespace pipegpu::test {

struct Matrix {
  std::string name;
  OwnedPattern pattern;
  Values values;

  int rows() const { return pattern.view().rows; }
  int columns() const { return pattern.columns; }
};

// Between -1 and 1, with every bit of the significand in use.
Values randomValues(std::size_t count, unsigned seed);
// Between 1/2 and 3/2
Values randomDiagonal(std::size_t count, unsigned seed);

// Rows of 0 to `longest` entries in random columns
Matrix scattered(int rows, int columns, int longest);
// Seven diagonals, of whose entries `holePercent` are missing
Matrix banded(int rows, int holePercent);
// Short rows, and one that is full
Matrix withHugeRow(int rows);
// Row lengths with a heavy tail
Matrix uneven(int rows);
// A few blocks a block row, and all of them in one if `withLongRow`
Matrix blocked(int blockRows, int blockSize, int holePercent, bool withLongRow);
// Dense blocks at these distances from the diagonal, which wrap round if `isPeriodic`.
// Symmetric and diagonally dominant.
Matrix stencil(int blockRows, int blockSize, const std::vector<int>& distances, bool isPeriodic);
Matrix diagonalMatrix(const Values& diagonal);
// Diagonally dominant with a positive diagonal, so that every solver converges at a steady rate
Matrix dominant(int rows, bool isSymmetric);

// Every kind and every awkward size, or a small one of each kind in a small run.
const std::vector<Matrix>& sampleMatrices();

}  // namespace pipegpu::test
