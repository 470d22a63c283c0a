// The options in PETSc's database while one solver runs.
#pragma once

#include <optional>
#include <utility>

#include "compare/run.hpp"

namespace pipegpu::compare {

// Overrides for a stock run: its own counterpart of each pipegpu type that the user has named
std::vector<std::string> stockCounterparts(const std::vector<std::string>& usersOptions);

// Puts a run's options over the user's, for as long as it lives. A stock run gets no replacement.
class RunOptions {
 public:
  explicit RunOptions(const Run& run);
  RunOptions(const RunOptions&) = delete;
  RunOptions& operator=(const RunOptions&) = delete;
  ~RunOptions();

 private:
  void set(const std::string& name, const char* value);

  std::vector<std::pair<std::string, std::optional<std::string>>> before_;
};

}  // namespace pipegpu::compare
