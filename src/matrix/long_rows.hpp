// The rows that a layout keeps in CSR form, and the pieces of those that a GPU must share out.
#pragma once

#include "matrix/layout.hpp"

namespace pipegpu {

// A longer row is cut into pieces. It is INT_MAX on a CPU, and where one group does all anyway.
// `isCsr`: a team takes a whole row at a time.
int longestWholeRow(const Pattern& pattern, const DeviceTraits& device, bool isCsr);

// Appends their indices and values to the arrangement, and sets their part of its layout.
void appendLongRows(const Pattern& pattern, const std::vector<int>& rows, int longestWhole,
                    const DeviceTraits& device, Arrangement& result);

}  // namespace pipegpu
