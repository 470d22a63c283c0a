// Holds a kernel to its formula, in each layout and grid.
#pragma once

#include <gtest/gtest.h>

#include <functional>

#include "kernel_rig.hpp"

namespace pipegpu::test {

// Calls check(case, options) for each combination. A small run takes the last options alone.
template <class Check>
void forEachCase(std::vector<int> optionSets, Check check) {
  if (isSmallRun()) optionSets = {optionSets.back()};
  for (const RigCase& rigCase : rigCases()) {
    for (const int options : optionSets) {
      SCOPED_TRACE("options " + std::to_string(options));
      check(rigCase, options);
    }
  }
}

// Enough for any short recurrence
inline KernelRig recurrenceRig(const RigCase& rigCase) {
  return {rigCase, BCGS_VECTORS, 2 * MAX_SUMS};
}

using Sums = std::vector<std::pair<int, Number>>;

// `formula` launches a kernel, updates the model, and returns the sums due in `bank`.
inline void holdToFormula(const std::vector<int>& optionSets,
                          const std::function<Sums(KernelRig&, const Step&)>& formula,
                          int bank = 1) {
  forEachCase(optionSets, [&](const RigCase& rigCase, int options) {
    KernelRig rig = recurrenceRig(rigCase);
    SCOPED_TRACE(rig.description());
    for (const auto& [sum, expected] : formula(rig, firstStep(options))) {
      EXPECT_EQ(mismatch(rig.total(rig.bankAt(bank), sum), expected), "") << "sum " << sum;
    }
    EXPECT_EQ(rig.mismatch(), "");
  });
}

inline void setTotals(KernelRig& rig, int bank, const std::vector<std::pair<int, Real>>& sums) {
  Values totals(MAX_SUMS);
  for (const auto& [sum, value] : sums) totals.at(sum) = value;
  rig.setTotals(rig.bankAt(bank), totals);
}

// Sets the sums of the iteration before.
inline void setLastTotals(KernelRig& rig, const std::vector<std::pair<int, Real>>& sums) {
  setTotals(rig, 0, sums);
}

// Sets a vector, and its hat where D is fused on the right.
inline void setWithHat(KernelRig& rig, int options, int vector, int hat, const Column& value) {
  rig.work[vector] = value;
  if (options & SCALES_RIGHT) rig.work[hat] = rig.diagonal * value;
}

}  // namespace pipegpu::test
