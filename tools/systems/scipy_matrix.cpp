#include "systems/scipy_matrix.hpp"

#include <cmath>

#include "systems/numbers.hpp"

namespace pipegpu::systems {
namespace {

std::int64_t indexIn(double index, std::int64_t lowest, std::int64_t highest, const char* what) {
  if (index >= static_cast<double>(lowest) && index <= static_cast<double>(highest) &&
      index == std::floor(index))
    return static_cast<std::int64_t>(index);
  throw BadContent(std::string("an entry of '") + what + "' is out of range " +
                   std::to_string(lowest) + " to " + std::to_string(highest));
}

class SparseArrays {
 public:
  SparseArrays(const NumpyArrays& arrays, const ReadLimits& limits) : arrays_(arrays) {
    const std::vector<double>& shape = array("shape", 1, 2).values;
    const std::int64_t rows = indexIn(shape[0], 0, ReadLimits::largestCount, "shape"),
                       columns = indexIn(shape[1], 0, ReadLimits::largestCount, "shape");
    limits.checkShape(rows, columns);
    limits.checkSize(static_cast<double>(rows), 0);
    matrix_ = {static_cast<int>(rows), static_cast<int>(columns), {}};
  }

  Triplets read(const std::string& format) {
    if (format == "csr" || format == "csc" || format == "bsr") {
      readCompressed(format == "csc", format == "bsr");
    } else if (format == "coo") {
      readCoordinates();
    } else if (format == "dia") {
      readDiagonals();
    } else {
      throw BadContent("unknown sparse format " + quote(format));
    }
    return std::move(matrix_);
  }

 private:
  // `length` is that of its first dimension, or negative for any.
  const NumpyArray& array(const std::string& name, std::size_t dimensions,
                          std::int64_t length = -1) const {
    const auto found = arrays_.find(name);
    if (found == arrays_.end()) throw BadContent("the array '" + name + "' is missing");
    const std::vector<std::int64_t>& shape = found->second.shape;
    if (shape.size() != dimensions || (length >= 0 && shape[0] != length))
      throw BadContent("the array '" + name + "' has the wrong shape");
    return found->second;
  }

  void add(std::int64_t row, std::int64_t column, double value) {
    matrix_.entries.push_back({static_cast<int>(row), static_cast<int>(column), value});
  }

  void readCompressed(bool byColumns, bool hasBlocks) {
    const NumpyArray& data = array("data", hasBlocks ? 3 : 1);
    const std::int64_t height = hasBlocks ? data.shape[1] : 1,
                       width = hasBlocks ? data.shape[2] : 1;
    if (height < 1 || width < 1 || matrix_.rows % height != 0 || matrix_.columns % width != 0)
      throw BadContent("the blocks do not divide the matrix");
    const std::int64_t lines = byColumns ? matrix_.columns : matrix_.rows / height,
                       places = byColumns ? matrix_.rows : matrix_.columns / width;
    const std::vector<double>& starts = array("indptr", 1, lines + 1).values;
    const std::vector<double>& indices = array("indices", 1, data.shape[0]).values;
    std::int64_t at = indexIn(starts[0], 0, 0, "indptr");
    for (std::int64_t line = 0; line < lines; ++line) {
      for (const std::int64_t end = indexIn(starts[line + 1], at, data.shape[0], "indptr");
           at < end; ++at) {
        const std::int64_t place = indexIn(indices[at], 0, places - 1, "indices");
        for (std::int64_t i = 0; i < height; ++i) {
          for (std::int64_t j = 0; j < width; ++j) {
            add((byColumns ? place : line) * height + i, (byColumns ? line : place) * width + j,
                data.at({at, i, j}));
          }
        }
      }
    }
  }

  void readCoordinates() {
    const NumpyArray& data = array("data", 1);
    const NumpyArray &rows = array("row", 1, data.shape[0]),
                     &columns = array("col", 1, data.shape[0]);
    for (std::size_t at = 0; at < data.values.size(); ++at) {
      add(indexIn(rows.values[at], 0, matrix_.rows - 1, "row"),
          indexIn(columns.values[at], 0, matrix_.columns - 1, "col"), data.values[at]);
    }
  }

  // data[k, j] is in column j. The form cannot tell a stored zero from none.
  void readDiagonals() {
    const NumpyArray& data = array("data", 2);
    const NumpyArray& offsets = array("offsets", 1, data.shape[0]);
    for (std::int64_t k = 0; k < data.shape[0]; ++k) {
      const std::int64_t offset = indexIn(offsets.values[k], -ReadLimits::largestCount,
                                          ReadLimits::largestCount, "offsets");
      for (std::int64_t j = 0; j < std::min<std::int64_t>(data.shape[1], matrix_.columns); ++j) {
        const double value = data.at({k, j});
        if (j >= offset && j - offset < matrix_.rows && (value != 0 || offset == 0))
          add(j - offset, j, value);
      }
    }
  }

  const NumpyArrays& arrays_;
  Triplets matrix_;
};

}  // namespace

Triplets entriesOfNpz(const NumpyArrays& arrays, const ReadLimits& limits) {
  if (const auto format = arrays.find("format"); format != arrays.end())
    return SparseArrays(arrays, limits).read(format->second.text);
  if (arrays.size() == 1) return entriesOfDense(arrays.begin()->second, limits);
  throw BadContent("it holds " + std::to_string(arrays.size()) +
                   " arrays; save one, or a matrix by scipy.sparse.save_npz");
}

}  // namespace pipegpu::systems
