// Runs and times one solver. Collective.
#pragma once

#include "compare/problem.hpp"
#include "compare/run.hpp"

namespace pipegpu::compare {

struct Trial {
  Run run;
  std::vector<Handle<Vec>> solutions;  // one for each right-hand side
};

// An error here is in the options or the matrix, and throws Failure.
Trial tryStock(const Problem& problem, const Settings& settings, const Method& method);

// An error here concerns one back end, and is recorded in the run.
Trial tryPlugin(const Problem& problem, const Settings& settings, const Method& method,
                const std::string& backend);

// For a search: also times new values, records any error, and gives up on iterations that would
// take more than `seconds`.
Trial tryCandidate(const Problem& problem, const Settings& settings, const Run& candidate,
                   double seconds);

}  // namespace pipegpu::compare
