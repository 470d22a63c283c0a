// Tries solvers and preconditioners on both sides, within a time.
#pragma once

#include <functional>

#include "compare/trial.hpp"

namespace pipegpu::compare {

struct Search {
  Runs runs;
  std::size_t untried = 0;
  std::vector<Handle<Vec>> solutions;  // of the best choice for one solve, if there is one
};

// Calls `show` with each run as it ends. Collective.
Search search(const Problem& problem, const Settings& settings,
              const std::function<void(const Run&)>& show);

}  // namespace pipegpu::compare
