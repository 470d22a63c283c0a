// The reader of Matrix Market text.
#pragma once

#include "systems/line_reader.hpp"
#include "systems/read_limits.hpp"
#include "systems/sparse_rows.hpp"

namespace pipegpu::systems {

bool isMatrixMarketBanner(const std::string& line);

// Returns both triangles of a symmetric matrix. Throws BadContent.
FileContents readMatrixMarket(LineReader& lines, const ReadLimits& limits);

}  // namespace pipegpu::systems
