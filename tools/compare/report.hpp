// The text that pipegpu-compare prints, and its CSV.
#pragma once

#include <optional>

#include "compare/run.hpp"

namespace pipegpu::compare {

struct Context {
  std::string system;
  std::int64_t rows = 0;
  std::int64_t entries = 0;
  bool symmetric = false;
  std::string rightHandSide;
  std::string preconditioner;
  std::string petscVersion;
  int ranks = 1;
  int cores = 1;                      // that pipegpu's threads may use
  bool assumesMatrixOptions = false;  // all runs had -mat_block_size or -mat_type
  std::vector<std::string> notes;
  std::string library;                     // the plugin's absolute path
  std::vector<std::string> solverOptions;  // to paste after the plugin's own
  bool colour = false;
};

// What is being solved, and the table's column titles.
std::string formatHeading(const Context& context, const std::string& method);
std::string formatRow(const Context& context, const Run& run, const Run& stock);
// Why rows have no speed-up, and the recommendation.
std::string formatConclusion(const Context& context, const Runs& runs);

std::string formatCsv(const Context& context, const Runs& runs);

// The parts that a search's report shares
std::string formatTop(const Context& context, const std::string& method, const std::string& titles);
std::string optionsToPaste(const Context& context, const Run& run);
std::string formatCoreCaveat(const Context& context);
std::string formatMatrixCaveat(const Context& context);
std::string csvNumber(double value);
std::vector<std::string> csvTitles();
std::vector<std::string> csvFields(const Context& context, const Run& run, bool isCorrect,
                                   std::optional<double> ratio);

}  // namespace pipegpu::compare
