// Tells the text formats apart by their first lines.
#pragma once

#include "systems/input_file.hpp"
#include "systems/sparse_rows.hpp"

namespace pipegpu::systems {

// Throws InputError with the line.
FileContents readText(InputFile& file, const ReadLimits& limits);

}  // namespace pipegpu::systems
