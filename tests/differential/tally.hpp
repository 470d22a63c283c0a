// Counts how often each side is wrong, and says where the difference is beyond chance.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "differential/paths.hpp"
#include "differential/trial.hpp"

namespace pipegpu::differential {

// Converging falsely, failing where the other side succeeds, or taking other iterations than stock
enum class Fault { falseConvergence, failure, departure };
inline constexpr Fault faults[] = {Fault::falseConvergence, Fault::failure, Fault::departure};

struct Duel {
  std::vector<Solve> stock, ours;
  Paths paths{};
  int decidedByRounding = 0;  // solves that are not lost, since stock differs from itself on them

  int count(Fault fault, Side side) const;
  // Positive if ours has the fault more often
  int deficit(Fault fault) const { return count(fault, Side::ours) - count(fault, Side::stock); }
};

// The chance that a fair coin gives `losses` or more in `losses + wins` throws.
double chanceOfLosing(int losses, int wins);

class Tally {
 public:
  struct Finding {
    Fault fault;
    Case example;
  };

  void add(const Case& drawn, const Duel& duel);
  // A Markdown table, with a row for each family or for each of its solvers
  std::string table(bool bySolver) const;
  // Of all solves
  double shareDecidedByRounding() const;
  // A lost case from each row whose losses have less than this chance. A well-posed family
  // may have no failure and no departure at all.
  std::vector<Finding> findings(double chance) const;

 private:
  // A case's solves are not independent, so each case is one throw.
  struct Score {
    int ours = 0, stock = 0;   // solves
    int losses = 0, wins = 0;  // cases
    Case lost;
  };
  struct Row {
    int solves = 0, solvedByStock = 0, decidedByRounding = 0;
    Score scores[std::size(faults)];
  };
  static constexpr int anySolver = -1;

  std::map<std::pair<int, int>, Row> rows_;  // by family and solver
};

}  // namespace pipegpu::differential
