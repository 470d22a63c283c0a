// The reader of Matrix Market text.
#pragma once

#include "systems/input_file.hpp"
#include "systems/read_limits.hpp"
#include "systems/sparse_rows.hpp"

namespace pipegpu::systems {

// Returns both triangles of a symmetric matrix. Throws InputError with the line.
FileContents readMatrixMarket(InputFile& file, const ReadLimits& limits);

}  // namespace pipegpu::systems
