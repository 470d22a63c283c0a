// The matrix in what scipy.sparse.save_npz() or numpy.savez() writes.
#pragma once

#include <map>

#include "systems/numpy_array.hpp"

namespace pipegpu::systems {

// By their members' names, without the .npy
using NumpyArrays = std::map<std::string, NumpyArray>;

// A sparse matrix in CSR, CSC, BSR, COO or DIA form, or the only array. Throws BadContent.
Triplets entriesOfNpz(const NumpyArrays& arrays, const ReadLimits& limits);

}  // namespace pipegpu::systems
