// The reader of what MatView() and VecView() print: PETSc's default ASCII and its variants, and
// ascii_matlab. MFEM's SparseMatrix::Print() has the same rows.
#pragma once

#include "systems/line_reader.hpp"
#include "systems/read_limits.hpp"
#include "systems/sparse_rows.hpp"

namespace pipegpu::systems {

bool startsPetscText(std::string_view line);

// Passes over a program's other output between the objects. Throws BadContent.
FileContents readPetscText(LineReader& lines, const ReadLimits& limits);

}  // namespace pipegpu::systems
