#include "sample_matrices.hpp"

#include <algorithm>
#include <climits>
#include <cmath>
#include <functional>
#include <map>
#include <numeric>
#include <random>

namespace pipegpu::test {
namespace {

// The standard fixes the engine's numbers, but not those of its distributions.
class Random {
 public:
  explicit Random(unsigned seed) : engine_(seed) {}
  int below(int end) { return static_cast<int>(engine_() % end); }
  bool percent(int chance) { return below(100) < chance; }
  Real real() { return static_cast<Real>(std::ldexp(static_cast<double>(engine_()), -63) - 1); }

 private:
  std::mt19937_64 engine_;
};

using Columns = std::vector<int>;
using RowFormula = std::function<Columns(int row, Random&)>;

// Columns outside the matrix are dropped.
Matrix fromRows(const std::string& kind, int rows, int columns, const RowFormula& formula) {
  Matrix matrix;
  matrix.name = kind + ", " + std::to_string(rows) + " by " + std::to_string(columns);
  matrix.pattern.columns = columns;
  Random random(31 * rows + columns);
  for (int row = 0; row < rows; ++row) {
    for (const int column : formula(row, random)) {
      if (column >= 0 && column < columns) matrix.pattern.columnIndices.push_back(column);
    }
    matrix.pattern.endRow();
  }
  matrix.values = randomValues(matrix.pattern.columnIndices.size(), rows);
  return matrix;
}

Columns anyColumns(int count, int columns, Random& random) {
  Columns result(columns == 0 ? 0 : count);
  for (int& column : result) column = random.below(columns);
  return result;
}

Columns sortedColumns(int count, int columns, Random& random) {
  Columns result = anyColumns(count, columns, random);
  std::sort(result.begin(), result.end());
  result.erase(std::unique(result.begin(), result.end()), result.end());
  return result;
}

Columns allColumns(int columns) {
  Columns result(columns);
  std::iota(result.begin(), result.end(), 0);
  return result;
}

Matrix withEmptyTiles(int rows) {
  return fromRows("empty rows and tiles", rows, rows, [&](int row, Random& random) {
    const bool isEmpty = row / TILE_ROWS % 2 == 1 || random.percent(60);
    return sortedColumns(isEmpty ? 0 : 6, rows, random);
  });
}

Matrix unsorted(int rows) {
  return fromRows("unsorted and repeated", rows, rows, [&](int row, Random& random) {
    Columns columns = anyColumns(random.below(9), 5, random);
    for (int& column : columns) column += row - 2;
    return columns;
  });
}

// Patterns that would be stored as diagonals or blocks, were their rows ascending
Matrix repeatedBand(int rows) {
  return fromRows("band with a repeat", rows, rows, [](int row, Random&) {
    return Columns{row - 1, row, row, row + 1};
  });
}
Matrix reversedBlocks(int rows) {
  return fromRows("descending blocks", rows, rows, [](int row, Random&) {
    const int first = row / 2 * 2;
    return Columns{first + 3, first + 2, first + 1, first};
  });
}

// Unit-stride slices with gaps, whose values reach as far as 16 bits do, or farther.
Matrix wideBand(int width) {
  constexpr int rows = GPU_SLICE_ROWS;
  return fromRows("wide band", rows, rows + width, [&](int row, Random& random) {
    Columns columns;
    for (int offset = 0; offset < width; ++offset) {
      if (!random.percent(2)) columns.push_back(row + offset);
    }
    return columns;
  });
}

// Each of the first and last tiles reads just within, or just beyond, the reach of a short.
Matrix atShortReach() {
  constexpr int rows = (SHRT_MAX / TILE_ROWS + 5) * TILE_ROWS;
  return fromRows("columns at the reach of 16 bits", rows, rows, [](int row, Random&) {
    const int tile = row / TILE_ROWS;
    const int fromEnd = rows / TILE_ROWS - 1 - tile;
    if (tile < 3) return Columns{row, tile * TILE_ROWS + SHRT_MAX - 1 + tile};
    if (fromEnd < 3) return Columns{tile * TILE_ROWS + SHRT_MIN + 1 - fromEnd, row};
    return Columns{};
  });
}

std::vector<Matrix> smallSamples() {
  constexpr int rows = TILE_ROWS + 11;
  return {scattered(0, 0, 0),       scattered(1, 1, 9),       banded(rows, 10),
          withHugeRow(rows),        scattered(41, 70000, 5),  blocked(101, 2, 10, true),
          blocked(67, 3, 10, true), blocked(13, 4, 10, false)};
}

std::vector<Matrix> allSamples() {
  std::vector<Matrix> samples = smallSamples();
  samples.insert(samples.end(), {scattered(0, 5, 3),
                                 scattered(5, 0, 3),
                                 scattered(200, 200, 0),
                                 diagonalMatrix({2}),
                                 scattered(1, 500, 400),
                                 scattered(500, 1, 2),
                                 scattered(130, 900, 12),
                                 scattered(900, 130, 12),
                                 scattered(45, 2000, 900),
                                 scattered(400, 70000, 9),
                                 withEmptyTiles(1000),
                                 withHugeRow(5000),
                                 uneven(1500),
                                 unsorted(500),
                                 repeatedBand(400),
                                 reversedBlocks(400),
                                 atShortReach(),
                                 banded(1000, 0),
                                 banded(1000, 30),
                                 wideBand(2048),
                                 wideBand(2049)});
  // A slice, a tile, two groups, and the rows that a fused kernel multiplies at a time
  for (const int edge : std::initializer_list<int>{CPU_SLICE_ROWS, GPU_SLICE_ROWS, TILE_ROWS,
                                                   2 * TILE_ROWS, 4 * TILE_ROWS, 6 * TILE_ROWS}) {
    for (int rows = edge - 1; rows <= edge + 1; ++rows) {
      samples.insert(samples.end(), {scattered(rows, rows, 8), banded(rows, 5)});
    }
  }
  for (const int size : {2, 3, 4}) {
    samples.insert(samples.end(), {blocked(2 * TILE_ROWS / size, size, 0, false),
                                   blocked(211, size, 30, false), blocked(307, size, 5, true)});
  }
  return samples;
}

}  // namespace

Values randomValues(std::size_t count, unsigned seed) {
  Random random(seed);
  Values values(count);
  for (Real& value : values) value = random.real();
  return values;
}

Values randomDiagonal(std::size_t count, unsigned seed) {
  Values values = randomValues(count, seed);
  for (Real& value : values) value = 1 + value / 2;
  return values;
}

Matrix scattered(int rows, int columns, int longest) {
  return fromRows("scattered", rows, columns, [&](int, Random& random) {
    return sortedColumns(random.below(longest + 1), columns, random);
  });
}

Matrix banded(int rows, int holePercent) {
  const std::string kind = "band with " + std::to_string(holePercent) + "% holes";
  return fromRows(kind, rows, rows, [&](int row, Random& random) {
    Columns columns;
    for (const int offset : {-19, -18, -1, 0, 1, 18, 19}) {
      if (!random.percent(holePercent)) columns.push_back(row + offset);
    }
    return columns;
  });
}

Matrix withHugeRow(int rows) {
  return fromRows("one huge row", rows, rows, [&](int row, Random& random) {
    return row == rows / 3 ? allColumns(rows) : sortedColumns(1 + random.below(4), rows, random);
  });
}

Matrix uneven(int rows) {
  return fromRows("uneven rows", rows, rows, [&](int, Random& random) {
    return sortedColumns(1 + 600 / (1 + random.below(300)), rows, random);
  });
}

Matrix blocked(int blockRows, int blockSize, int holePercent, bool withLongRow) {
  const std::string kind =
      "blocks of " + std::to_string(blockSize) + " with " + std::to_string(holePercent) + "% holes";
  const int rows = blockRows * blockSize;
  Columns blocks;
  return fromRows(kind, rows, rows, [&](int row, Random& random) {
    if (row % blockSize == 0) {
      const bool isLong = withLongRow && row / blockSize == blockRows / 2;
      blocks = isLong ? allColumns(blockRows) : sortedColumns(random.below(7), blockRows, random);
    }
    Columns columns;
    for (const int block : blocks) {
      for (int c = 0; c < blockSize; ++c) {
        if (!random.percent(holePercent)) columns.push_back(block * blockSize + c);
      }
    }
    return columns;
  });
}

Matrix stencil(int blockRows, int blockSize, const std::vector<int>& distances, bool isPeriodic) {
  const int rows = blockRows * blockSize;
  const Values weights = randomDiagonal(rows, rows);
  Values values;
  const auto formula = [&](int row, Random&) {
    Columns blocks = {row / blockSize}, columns;
    for (const int distance : distances) {
      for (const int block : {row / blockSize - distance, row / blockSize + distance}) {
        const int wrapped = (block + blockRows) % blockRows;
        if (isPeriodic || wrapped == block) blocks.push_back(wrapped);
      }
    }
    std::sort(blocks.begin(), blocks.end());
    for (const int block : blocks) {
      for (int c = 0; c < blockSize; ++c) columns.push_back(block * blockSize + c);
    }
    for (const int column : columns) {
      values.push_back(column == row ? 3 * static_cast<Real>(columns.size())
                                     : -weights[row] - weights[column]);
    }
    return columns;
  };
  Matrix matrix = fromRows(isPeriodic ? "periodic stencil" : "stencil", rows, rows, formula);
  matrix.values = values;
  return matrix;
}

Matrix diagonalMatrix(const Values& diagonal) {
  const int rows = static_cast<int>(diagonal.size());
  Matrix matrix = fromRows("diagonal", rows, rows, [](int row, Random&) { return Columns{row}; });
  matrix.values = diagonal;
  return matrix;
}

Matrix dominant(int rows, bool isSymmetric) {
  Random random(rows);
  std::vector<std::map<int, Real>> entries(rows);
  for (int row = 1; row < rows; ++row) {
    for (const int column : sortedColumns(2, row, random)) {
      const Real value = random.real();
      entries[row].emplace(column, value);
      entries[column].emplace(row, isSymmetric ? value : value + random.real() / 4);
    }
  }
  Values values;
  Matrix matrix = fromRows("dominant", rows, rows, [&](int row, Random&) {
    Real diagonal = 0.5;
    for (const auto& entry : entries[row]) diagonal += std::abs(entry.second);
    entries[row].emplace(row, diagonal);
    Columns columns;
    for (const auto& [column, value] : entries[row]) {
      columns.push_back(column);
      values.push_back(value);
    }
    return columns;
  });
  matrix.values = values;
  return matrix;
}

const std::vector<Matrix>& sampleMatrices() {
  static const std::vector<Matrix> samples = isSmallRun() ? smallSamples() : allSamples();
  return samples;
}

}  // namespace pipegpu::test
