// Matrices and vectors from files, in whichever format the content shows. Throws InputError.
#pragma once

#include <string>
#include <vector>

#include "systems/read_limits.hpp"
#include "systems/sparse_rows.hpp"

namespace pipegpu::systems {

SparseRows readSquareMatrix(const std::string& path, const ReadLimits& limits = {});

// The file may hold a row or a column.
std::vector<double> readVector(const std::string& path, std::int64_t length,
                               ReadLimits limits = {});

}  // namespace pipegpu::systems
