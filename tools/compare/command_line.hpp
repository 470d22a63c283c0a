// What PETSc's options database does not tell about a command line.
#pragma once

#include <string>
#include <utility>
#include <vector>

namespace pipegpu::compare {

struct CommandLine {
  std::string file;                        // "" if none is named
  std::vector<std::string> solverOptions;  // the words that an application would need too
  bool asksForUsage = false;
  std::string mistake;  // if there is one, PETSc must not see the arguments
};

CommandLine parseCommandLine(const std::vector<std::string>& arguments);

// Each option with its value, which is empty for a flag
using OptionPairs = std::vector<std::pair<std::string, std::string>>;
OptionPairs pairsOf(const std::vector<std::string>& words);

// The words on one line, quoted where a shell needs it.
std::string joinForShell(const std::vector<std::string>& words);

inline bool hasPart(const std::string& text, const char* part) {
  return text.find(part) != std::string::npos;
}

inline bool endsWith(const std::string& text, const std::string& end) {
  return text.size() >= end.size() && text.compare(text.size() - end.size(), end.size(), end) == 0;
}

extern const char* const usage;

}  // namespace pipegpu::compare
