// The grid, and the choice of `auto`, for each kind of GPU.
#include <gtest/gtest.h>

#include "gpus/cards.hpp"
#include "policy/decide.hpp"

namespace pipegpu::test {
namespace {

using Choice = Plan::Site;

// CG with Jacobi and new values, at 7 entries a row
SolveWork workOf(double rows, double iterations, int ranks) {
  SolveWork work = {cgCost, {}, rows, 7 * rows, 7, iterations};
  work.isDistributed = ranks > 1;
  work.runsAhead = work.hasNewValues = true;
  return work;
}

// The node has one GPU, which is open. One rank has 8 cores, and each of 32 has one.
Choice choiceOf(const Card& card, const SolveWork& work, int ranks, bool hasChains = false) {
  Facts facts;
  facts.work = work;
  facts.host = {ranks == 1 ? 8 : 1, ranks};
  facts.hasOpenGpu = facts.hasLookedForGpu = true;
  facts.gpu = {profileOf(card.report, 1), ranks, true};
  facts.gpu->profile.hasChains = hasChains;
  return decide(facts, {}).site;
}

TEST(Cards, GetFourToSixGroupsACore) {
  for (const Card& card : cards) {
    const GpuProfile profile = profileOf(card.report, 1);
    const int onNvidia = card.report.generation == 75 ? 5 : 6;
    EXPECT_EQ(profile.maxGroups, card.cores * (card.report.maker == Maker::nvidia ? onNvidia : 4))
        << card.name;
    EXPECT_LE(profile.bandwidth, 0.9 * card.peakBandwidth) << card.name;
    EXPECT_GE(profile.bandwidth, 0.2 * card.peakBandwidth) << card.name;
  }
}

TEST(Cards, OneRankTakesADiscreteOneForLargeSolvesAlone) {
  for (const Card& card : cards) {
    const Choice large = card.report.isIntegrated ? Choice::belowCrossover : Choice::gpuWins;
    EXPECT_EQ(choiceOf(card, workOf(2e6, 500, 1), 1), large) << card.name;
    EXPECT_EQ(choiceOf(card, workOf(2e6, 3, 1), 1), Choice::belowCrossover) << card.name;
    EXPECT_EQ(choiceOf(card, workOf(4e3, 500, 1), 1), Choice::belowCrossover) << card.name;
  }
}

TEST(Cards, ThirtyTwoRanksShareOneOnlyForHugeSolves) {
  for (const Card& card : cards) {
    EXPECT_EQ(choiceOf(card, workOf(1e5, 500, 32), 32), Choice::gpuIsShared) << card.name;
    const bool isFarFaster = profileOf(card.report, 1).bandwidth > 600e9;
    EXPECT_EQ(choiceOf(card, workOf(4e6, 500, 32), 32) == Choice::gpuWins, isFarFaster)
        << card.name;
  }
}

TEST(Cards, ThePreconditionersLaunchesAndTailsCount) {
  SolveWork work = workOf(1.6e6 / sizeof(Real), 100, 1);
  work.preconditioner = {8, work.entries, 30};
  EXPECT_EQ(choiceOf(a100, work, 1), Choice::gpuWins);
  work.preconditioner.launches = 1800;
  EXPECT_EQ(choiceOf(a100, work, 1), Choice::belowCrossover);
  work.preconditioner = {8, work.entries, work.rows};
  EXPECT_EQ(choiceOf(a100, work, 1), Choice::belowCrossover);
}

// ILU on a cube of a million rows
TEST(Cards, WinWithManyLevelsOnlyByChains) {
  SolveWork work = workOf(1e6, 100, 1);
  work.preconditioner = {600, work.entries, 1800, true};
  EXPECT_EQ(choiceOf(a100, work, 1), Choice::belowCrossover);
  EXPECT_EQ(choiceOf(a100, work, 1, true), Choice::gpuWins);
  work.preconditioner.mayChain = false;
  EXPECT_EQ(choiceOf(a100, work, 1, true), Choice::belowCrossover);
}

TEST(Cards, AreNeitherSoughtNorStartedBeforeTheyWouldHavePaid) {
  const SolveWork work = workOf(1e5, 100, 1);
  const GpuOffer offer = {profileOf(a100.report, 1), 1, false};
  const double savings = secondsOnHost(work, {}) - secondsOnGpu(work, {}, offer);
  Facts facts;
  facts.work = work;
  History history;
  int solves = 0, firstLook = 0;
  for (Plan plan; !plan.takesGpu() && solves < 10000; history.hopedSeconds += plan.hopedSeconds) {
    ++solves;
    if (decide(facts, history).site == Choice::search)
      firstLook = solves, facts.hasLookedForGpu = true, facts.gpu = offer;
    plan = decide(facts, history);
    ASSERT_TRUE(plan.takesGpu() || plan.site == Choice::startNotAmortised);
  }
  EXPECT_GE(firstLook * savings, 0.3);
  EXPECT_GE(solves * savings, 1);
  EXPECT_LE(solves * savings, 2);
}

}  // namespace
}  // namespace pipegpu::test
