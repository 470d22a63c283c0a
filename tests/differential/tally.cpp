#include "differential/tally.hpp"

#include <algorithm>
#include <cmath>
#include <sstream>

namespace pipegpu::differential {

int Duel::count(Fault fault, Side side) const {
  const std::vector<Solve>& own = side == Side::ours ? ours : stock;
  const std::vector<Solve>& other = side == Side::ours ? stock : ours;
  int total = 0;
  for (std::size_t k = 0; k < own.size(); ++k) {
    total += fault == Fault::departure ? own[k].departs
             : fault == Fault::falseConvergence
                 ? own[k].result == Result::falselyConverged
                 : own[k].result > Result::nearlySolved && other[k].result == Result::solved;
  }
  return total;
}

double chanceOfLosing(int losses, int wins) {
  const int throws = losses + wins;
  double chance = 0;
  for (int k = losses; k <= throws; ++k) {
    chance += std::exp(std::lgamma(throws + 1) - std::lgamma(k + 1) - std::lgamma(throws - k + 1) -
                       throws * std::log(2.0));
  }
  return std::min(chance, 1.0);
}

void Tally::add(const Case& drawn, const Duel& duel) {
  for (const int solver : {anySolver, drawn[Field::solver]}) {
    Row& row = rows_[{drawn[Field::family], solver}];
    row.solves += static_cast<int>(duel.ours.size());
    row.decidedByRounding += duel.decidedByRounding;
    for (const Solve& solve : duel.stock) row.solvedByStock += solve.result == Result::solved;
    for (const Fault fault : faults) {
      Score& score = row.scores[static_cast<int>(fault)];
      score.ours += duel.count(fault, Side::ours);
      score.stock += duel.count(fault, Side::stock);
      score.wins += duel.deficit(fault) < 0;
      score.losses += duel.deficit(fault) > 0;
      if (duel.deficit(fault) > 0 || (score.losses == 0 && duel.count(fault, Side::ours) > 0))
        score.lost = drawn;
    }
  }
}

std::string Tally::table(bool bySolver) const {
  std::ostringstream text;
  text.precision(2);
  text << "| Family | Solves | Solved by stock | Falsely converged, pipegpu / stock | Chance | "
          "Unsolved where the other solves, pipegpu / stock | Chance | Decided by rounding | Other "
          "iterations "
          "|\n"
          "|---|---|---|---|---|---|---|---|---|\n";
  for (const auto& [key, row] : rows_) {
    if (bySolver == (key.second == anySolver)) continue;
    text << "| " << nameOf(Field::family, key.first)
         << (bySolver ? ", " + nameOf(Field::solver, key.second) : "") << " | " << row.solves
         << " | " << row.solvedByStock;
    for (const Fault fault : {Fault::falseConvergence, Fault::failure}) {
      const Score& score = row.scores[static_cast<int>(fault)];
      text << " | " << score.ours << " / " << score.stock << " | "
           << chanceOfLosing(score.losses, score.wins);
    }
    text << " | " << row.decidedByRounding << " | "
         << row.scores[static_cast<int>(Fault::departure)].ours << " |\n";
  }
  return text.str();
}

double Tally::shareDecidedByRounding() const {
  double decided = 0, solves = 0;
  for (const auto& [key, row] : rows_) decided += row.decidedByRounding, solves += row.solves;
  return decided / std::max(solves, 1.0);
}

std::vector<Tally::Finding> Tally::findings(double chance) const {
  std::vector<Finding> found;
  for (const auto& [key, row] : rows_) {
    for (const Fault fault : faults) {
      const Score& score = row.scores[static_cast<int>(fault)];
      const auto family = static_cast<Family>(key.first);
      const bool mayNeverLose = fault != Fault::falseConvergence && key.second == anySolver &&
                                (family == Family::ordinary || family >= Family::diffusion);
      if (mayNeverLose ? score.ours > 0 : chanceOfLosing(score.losses, score.wins) < chance)
        found.push_back({fault, score.lost});
    }
  }
  return found;
}

}  // namespace pipegpu::differential
