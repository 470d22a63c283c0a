// Which runs count, and which one to recommend.
#pragma once

#include <functional>
#include <optional>

#include "compare/run.hpp"

namespace pipegpu::compare {

// Whether the run converged and its true residual bears that out.
bool isCorrect(const Run& run, const Run& stock);

// Stock's solve time over the run's; nothing unless both are correct.
std::optional<double> speedUp(const Run& run, const Run& stock);

// Whether the gain is large enough, and clear enough of the scatter, to be worth a change.
bool isClearlyFaster(const Run& run, const Run& stock);

// After how many solves a faster run has made up for its set-up.
std::int64_t solvesToBreakEven(const Run& run, const Run& stock);

// The fastest of the eligible runs. Of those within the noise of it, that with the least set-up.
std::optional<std::size_t> bestOf(const Runs& runs,
                                  const std::function<bool(const Run&)>& isEligible,
                                  const std::function<double(const Run&)>& secondsOf);

// In a search, whose runs all test the true residual
bool meetsTolerance(const Run& run);

inline constexpr double smallestGain = 1.1;

enum class Advice {
  usePlugin,         // it is clearly faster
  keepStock,         // it is not
  onlyPluginSolved,  // so there is no speed-up to state
  onlyStockSolved,
  nothingSolved
};

struct Verdict {
  Advice advice;
  std::size_t chosen;  // the run to use; stock's if nothing solved the system
};

Verdict judge(const Runs& runs);

}  // namespace pipegpu::compare
