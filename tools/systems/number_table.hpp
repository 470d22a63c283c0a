// The reader of text that is numbers alone: triplets, a dense table, hypre's IJ files, or columns
// of right-hand sides.
#pragma once

#include "systems/line_reader.hpp"
#include "systems/read_limits.hpp"
#include "systems/sparse_rows.hpp"

namespace pipegpu::systems {

// Comments and a row of titles may come first.
bool atNumberTable(LineReader& lines);

// Of files that ranks have written as NAME.00000, NAME.00001 and so on, it reads the following ones
// too. Throws BadContent or InputError.
FileContents readNumberTable(LineReader& lines, const std::string& path, const ReadLimits& limits);

}  // namespace pipegpu::systems
