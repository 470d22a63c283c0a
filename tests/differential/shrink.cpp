#include "differential/shrink.hpp"

namespace pipegpu::differential {
namespace {

// A fault that hangs on the last bit needs other values once anything else has changed.
bool findValues(Case& candidate, const std::function<bool(const Case&)>& showsFault) {
  constexpr int attempts = 12;
  for (int attempt = 0; attempt < attempts && candidate.isValid(); ++attempt) {
    if (showsFault(candidate)) return true;
    candidate[Field::values] = attempt;
  }
  return false;
}

}  // namespace

Case shrink(Case lost, const std::function<bool(const Case&)>& showsFault) {
  for (bool hasShrunk = true; hasShrunk;) {
    hasShrunk = false;
    for (int f = fieldCount - 1; f > static_cast<int>(Field::values); --f) {
      for (int choice = 0; choice < lost.choices[f]; ++choice) {
        Case candidate = lost;
        candidate.choices[f] = choice;
        if (!findValues(candidate, showsFault)) continue;
        lost = candidate;
        hasShrunk = true;
      }
    }
  }
  return lost;
}

}  // namespace pipegpu::differential
