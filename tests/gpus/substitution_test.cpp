// The choice of a preconditioner, by table.
#include "policy/substitution.hpp"

#include <gtest/gtest.h>

namespace pipegpu::test {
namespace {

using Kind = PcChoice::Kind;

// Of the five-point stencil
Survey square(double side, double shift = 0) {
  return {Character::elliptic, true, false, side * side, 5, shift, 2 * side, side / 2};
}

Contest firstSolve(Rival rival, const Survey& survey) {
  return {rival, survey.rows, survey.rowLength, 8, Change::pattern, false, survey};
}

TEST(Substitution, FirstSolves) {
  Survey strip = square(500), convective = square(500);
  strip.depth = strip.rows, strip.width = 1;
  convective.character = Character::convective;
  const std::tuple<Rival, Survey, Kind> table[] = {
      {Rival::diagonal, square(30), Kind::small},
      {Rival::diagonal, square(60), Kind::cheaper},
      {Rival::diagonal, square(500), Kind::substitute},
      {Rival::factors, square(500), Kind::substitute},
      {Rival::factors, square(500, 0.3), Kind::cheaper},
      {Rival::factors, strip, Kind::cheaper},
      {Rival::algebraic, square(100), Kind::substitute},
      {Rival::algebraic, convective, Kind::unsuited}};
  for (const auto& [rival, survey, expected] : table) {
    EXPECT_EQ(choosePreconditioner(firstSolve(rival, survey), {}).kind, expected)
        << static_cast<int>(rival) << " on " << survey.rows;
  }
}

TEST(Substitution, CountsOutliveTheGrid) {
  ContestRecord record;
  record.noteRivalsSolve(firstSolve(Rival::factors, square(30)), {Kind::small}, 3);
  Contest finer = firstSolve(Rival::factors, square(500));
  finer.survey.reset();
  EXPECT_EQ(choosePreconditioner(finer, record).kind, Kind::cheaper);
  record.noteRivalsSolve(firstSolve(Rival::factors, square(30)), {Kind::small}, 40);
  EXPECT_EQ(choosePreconditioner(finer, record).kind, Kind::needsSurvey);
}

TEST(Substitution, SlightlyCheaperRivalMustFirstEarnItsSetUp) {
  Contest contest = firstSolve(Rival::algebraic, square(300));
  ContestRecord record;
  int solves = 0;
  for (PcChoice choice;
       (choice = choosePreconditioner(contest, record)).kind == Kind::substitute && solves < 100;
       ++solves) {
    record.noteOwnSolve(contest, choice, 40);
    contest.change = Change::nothing;
  }
  EXPECT_EQ(solves, 22);
}

TEST(Substitution, EachLossWaitsLonger) {
  const Contest contest = firstSolve(Rival::factors, square(500));
  ContestRecord record;
  std::vector<int> trials;
  for (int solve = 0; solve < 400; ++solve) {
    PcChoice choice = choosePreconditioner(contest, record);
    if (choice.kind == Kind::substitute) trials.push_back(solve), choice.kind = Kind::hasLost;
    record.noteRivalsSolve(contest, choice, 500);
  }
  EXPECT_EQ(trials, (std::vector{0, 17, 82, 339}));
}

TEST(Substitution, TrialEndsOnItsBudgetOrOnAHopelessForecast) {
  EXPECT_FALSE(exceedsBudget(80, 10, 1e9));
  EXPECT_FALSE(exceedsBudget(80, 40, 60));
  EXPECT_TRUE(exceedsBudget(80, 20, 500));
  EXPECT_TRUE(exceedsBudget(80, 80, 1));
}

TEST(Substitution, FactorsOfSolidsCostMost) {
  const Survey cube = {Character::elliptic, true, false, 1e5, 7, 0, 140, 720};
  const auto allowed = [](const Survey& survey, bool isPackage) {
    return iterationsInPlaceOfFactors(survey, isPackage, Change::pattern, false);
  };
  EXPECT_GT(allowed(cube, true), 3 * allowed(square(316), true));
  EXPECT_GT(iterationsInPlaceOfFactors(square(500), false, Change::values, false), 40);
  EXPECT_LT(iterationsInPlaceOfFactors(square(500), false, Change::values, true), 30);
  EXPECT_GT(allowed(cube, false), 3 * allowed(cube, true));
}

}  // namespace
}  // namespace pipegpu::test
