// The reader of NumPy's .npy format.
#pragma once

#include "systems/input_file.hpp"
#include "systems/sparse_rows.hpp"

namespace pipegpu::systems {

struct NumpyArray {
  std::vector<std::int64_t> shape;
  bool isFortranOrder = false;
  std::vector<double> values;  // as stored
  std::string text;            // in their place, for an array of characters

  // For an index of as many dimensions as the shape has
  double at(std::initializer_list<std::int64_t> index) const;
};

bool atNumpyArray(InputFile& file);

// Throws InputError.
NumpyArray readNumpyArray(InputFile& file, const ReadLimits& limits);

// A vector is one column. Zeros are dropped, except on the diagonal. Throws BadContent.
Triplets entriesOfDense(const NumpyArray& array, const ReadLimits& limits);

}  // namespace pipegpu::systems
