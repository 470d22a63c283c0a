// The reader of Harwell-Boeing and Rutherford-Boeing text.
#pragma once

#include "systems/line_reader.hpp"
#include "systems/read_limits.hpp"
#include "systems/sparse_rows.hpp"

namespace pipegpu::systems {

bool atHarwellBoeing(LineReader& lines);

// Returns both triangles of a symmetric matrix. Throws BadContent.
FileContents readHarwellBoeing(LineReader& lines, const ReadLimits& limits);

}  // namespace pipegpu::systems
