// Finds the system among an archive's members.
#pragma once

#include "systems/input_file.hpp"
#include "systems/sparse_rows.hpp"

namespace pipegpu::systems {

using MemberReader = FileContents (*)(InputFile& file, const ReadLimits& limits);

// The matrix is NAME/NAME.mtx, as in the SuiteSparse collection, or else the only one. Its
// right-hand side is NAME_b.mtx, or else the only file of such a name. An archive of .npy files is
// NumPy's.
FileContents readArchive(InputFile& file, const ReadLimits& limits, MemberReader read);

}  // namespace pipegpu::systems
