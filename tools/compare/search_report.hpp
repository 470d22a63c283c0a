// What a search prints: its rows, and each side's best for each way of using a solver.
#pragma once

#include "compare/report.hpp"

namespace pipegpu::compare {

enum class Use { oneSolve, newValues, fixedMatrix };

double secondsFor(Use use, const Run& run);

struct Finalists {
  std::optional<std::size_t> stock, ours;
  std::optional<std::size_t> chosen;  // ours only if it is clearly faster
};

Finalists finalistsFor(Use use, const Runs& runs, bool programSetsBlockSize = false);

std::string formatSearchHeading(const Context& context);
std::string formatSearchRow(const Context& context, const Run& run);
// `untried` candidates did not fit into the time.
std::string formatSearchConclusion(const Context& context, const Runs& runs, std::size_t untried);
std::string formatSearchCsv(const Context& context, const Runs& runs);

}  // namespace pipegpu::compare
