// Matrices and vectors from files, in whichever format the content shows. Throws InputError.
#pragma once

#include <string>
#include <vector>

#include "systems/read_limits.hpp"
#include "systems/sparse_rows.hpp"

namespace pipegpu::systems {

using Vectors = std::vector<std::vector<double>>;

// For files that can be read in more than one way
struct Interpretation {
  // Whether one triangle stands for a symmetric matrix. By default only PETSc's upper one does.
  std::optional<bool> isHalfOfSymmetric;
  // What the readers have decided, to show to the user
  std::vector<std::string> notes;
};

// `rightSides`, if given, gets those that come with the matrix in its file.
SparseRows readSquareMatrix(const std::string& path, const ReadLimits& limits = {},
                            Vectors* rightSides = nullptr,
                            Interpretation* interpretation = nullptr);

// The file may hold them as rows or as columns, or as the right-hand sides of a matrix.
Vectors readVectors(const std::string& path, std::int64_t length, const ReadLimits& limits = {},
                    Interpretation* interpretation = nullptr);

}  // namespace pipegpu::systems
