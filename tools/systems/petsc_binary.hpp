// The reader of what MatView() and VecView() write to a binary viewer.
//
// MatLoad() trusts the file: a damaged one can crash it, or stop one rank and leave the others
// waiting. It also reads only its own build's index width.
#pragma once

#include "systems/input_file.hpp"
#include "systems/read_limits.hpp"
#include "systems/sparse_rows.hpp"

namespace pipegpu::systems {

// Whether the next bytes start a PETSc object.
bool atPetscObject(InputFile& file);

// Returns what SystemFinder picks, and a vector as one column. Throws InputError with the byte
// offset.
FileContents readPetscBinary(InputFile& file, const ReadLimits& limits);

}  // namespace pipegpu::systems
