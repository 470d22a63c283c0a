// Runs and times one solver. Collective.
#pragma once

#include "compare/problem.hpp"
#include "compare/run.hpp"

namespace pipegpu::compare {

struct Trial {
  Run run;
  Handle<Vec> solution;
};

// An error here is in the options or the matrix, and throws Failure.
Trial tryStock(const Problem& problem, const Settings& settings, const Method& method);

// An error here concerns one back end, and is recorded in the run.
Trial tryPlugin(const Problem& problem, const Settings& settings, const Method& method,
                const std::string& backend);

}  // namespace pipegpu::compare
