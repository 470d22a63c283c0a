#pragma once

#include <functional>

#include "differential/case.hpp"

namespace pipegpu::differential {

// The plainest case found, of the same family and solver, that still shows the fault.
Case shrink(Case lost, const std::function<bool(const Case&)>& showsFault);

}  // namespace pipegpu::differential
