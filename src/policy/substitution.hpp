// Whether pipeamg-gpu takes the place of the program's preconditioner, or of its factorisation.
// All costs are in products with the matrix.
#pragma once

#include <optional>

#include "policy/decide.hpp"

namespace pipegpu {

// What a sample of the rows shows. Smoothed aggregation is for the first kind.
enum class Character { elliptic, indefinite, convective };

constexpr const char* describe(Character character) {
  constexpr const char* texts[] = {"the matrix looks elliptic",
                                   "the matrix is indefinite, or a saddle point",
                                   "the matrix is far from symmetric, as with strong convection"};
  return texts[static_cast<int>(character)];
}

struct Survey {
  Character character = Character::elliptic;
  bool isSymmetric = true, isCoupled = false;  // the second: its fields, without symmetry
  double rows = 0, rowLength = 0;
  double shift = 0;  // a typical row's sum over its diagonal
  // The levels of a breadth-first search, and the mean rows in each
  double depth = 1, width = 1;
};

// The kind of the program's preconditioner
enum class Rival { diagonal, factors, leanGeometric, geometric, algebraic };

struct Contest {
  Rival rival = Rival::factors;
  double rows = 0, rowLength = 0;
  double digits = 0;                // that the tolerance asks for
  Change change = Change::pattern;  // since the last solve, unless the preconditioner is reused
  bool rivalIsSetUp = false;        // for these values
  std::optional<Survey> survey;
};

struct PcChoice {
  enum class Kind { substitute, needsSurvey, small, unsuited, cheaper, hasLost } kind;
  Character character = Character::elliptic;
  double saving = 0;  // that the other side would bring, if it were set up
  int budget = 0;     // in iterations
};

// What a solver remembers of its solves
struct ContestRecord {
  // Iterations for each digit; zero if unknown
  double ownPace = 0, rivalPace = 0, rowsOfRivalPace = 0;
  bool hasHierarchy = false, hasSubstituted = false;
  double forgone = 0;  // savings, on this pattern
  // After a loss, so many solves get the same choice.
  long long wait = 0, lastWait = 0;
  PcChoice loss = {PcChoice::Kind::hasLost};

  void noteOwnSolve(const Contest& contest, const PcChoice& choice, int iterations);
  void noteRivalsSolve(const Contest& contest, const PcChoice& choice, int iterations);
};

PcChoice choosePreconditioner(const Contest& contest, const ContestRecord& record);

// Whether a trial should end here, with so many iterations forecast beyond those that are done
bool exceedsBudget(int budget, int iterations, double iterationsLeft);

// The most that all solves with one set of values may take, before LU or Cholesky is the better way
double iterationsInPlaceOfFactors(const Survey& survey, bool isPackage, Change change,
                                  bool hasFactorised);

}  // namespace pipegpu
