#include "policy/substitution.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace pipegpu {
namespace {

double ownSetUp(Change change, double rowLength) {
  const double build = tuning.buildOfEntries + tuning.buildOfRow / rowLength;
  return change == Change::pattern   ? build
         : change == Change::nothing ? 0
                                     : tuning.shareOfRebuild * build;
}

const Tuning::RivalCosts& costsOf(Rival rival) { return tuning.rivals[static_cast<int>(rival)]; }

// Without a coarse level, an iteration carries the solution about one level further. It must cross
// the matrix's graph, unless fixed sides or a shift make it decay sooner.
double guessRivalPace(Rival rival, const Survey& survey) {
  const double distance =
      std::min({survey.depth, 4 * survey.width, 10 / std::sqrt(std::max(survey.shift, 1e-12))});
  return costsOf(rival).pace + costsOf(rival).paceOfLevel * distance;
}

double rivalPace(const Contest& contest, const ContestRecord& record) {
  if (record.rivalPace == 0) return guessRivalPace(contest.rival, *contest.survey);
  const double growth = costsOf(contest.rival).paceOfLevel > 0 ? tuning.growthOfPace : 0;
  return record.rivalPace * std::pow(contest.rows / record.rowsOfRivalPace, growth);
}

double rivalCost(const Contest& contest, const ContestRecord& record) {
  const Tuning::RivalCosts& costs = costsOf(contest.rival);
  const double setUp = contest.rivalIsSetUp || contest.change == Change::nothing ? 0
                       : contest.change == Change::pattern                       ? costs.firstSetUp
                                                                                 : costs.laterSetUp;
  return setUp + rivalPace(contest, record) * contest.digits * costs.iteration;
}

}  // namespace

void ContestRecord::noteOwnSolve(const Contest& contest, const PcChoice& choice, int iterations) {
  if (!std::exchange(hasSubstituted, true) || contest.change == Change::pattern) forgone = 0;
  forgone += choice.saving;
  hasHierarchy = true;
  if (rivalPace == 0)
    rivalPace = guessRivalPace(contest.rival, *contest.survey), rowsOfRivalPace = contest.rows;
  if (iterations > 0) ownPace = iterations / contest.digits;
}

void ContestRecord::noteRivalsSolve(const Contest& contest, const PcChoice& choice,
                                    int iterations) {
  if (std::exchange(hasSubstituted, false) || contest.change == Change::pattern) forgone = 0;
  if (contest.change == Change::pattern) hasHierarchy = false;
  forgone += choice.saving;
  if (iterations > 0) rivalPace = iterations / contest.digits, rowsOfRivalPace = contest.rows;
  if (wait > 0) {
    --wait;
  } else if (choice.kind == PcChoice::Kind::unsuited || choice.kind == PcChoice::Kind::hasLost) {
    loss = choice;
    hasHierarchy = false;
    wait = lastWait = std::max<long long>(tuning.solvesAfterLoss, 4 * lastWait);
  }
}

PcChoice choosePreconditioner(const Contest& contest, const ContestRecord& record) {
  using Kind = PcChoice::Kind;
  if (contest.rows < tuning.fewestRowsToSubstitute) return {Kind::small};
  if (record.wait > 0) return {record.loss.kind, record.loss.character};
  if (contest.survey && contest.survey->character != Character::elliptic)
    return {Kind::unsuited, contest.survey->character};
  if (!contest.survey && record.rivalPace == 0) return {Kind::needsSurvey};

  const bool isCoupled = contest.survey && contest.survey->isCoupled;
  const double guess = isCoupled ? tuning.ownPaceIfCoupled : tuning.ownPace;
  const double iterations = (record.ownPace > 0 ? record.ownPace : guess) * contest.digits;
  const double running =
      ownSetUp(contest.change, contest.rowLength) + iterations * tuning.ownIteration;
  const double rival = rivalCost(contest, record);
  // The other side is set up once its absence has cost as much.
  const bool isFree = contest.change == Change::pattern;
  const double forgone = isFree ? 0 : record.forgone;
  double saving = 0;
  if (record.hasSubstituted) {
    saving = std::max(running - rival, 0.0);
    const double price = isFree || contest.rivalIsSetUp ? 0 : costsOf(contest.rival).firstSetUp;
    if (saving > 0 && forgone + saving > price) return {Kind::cheaper};
  } else {
    saving = std::max(rival - tuning.marginToSubstitute * running, 0.0);
    const double price =
        isFree || record.hasHierarchy ? 0 : ownSetUp(Change::pattern, contest.rowLength);
    if (saving == 0 || forgone + saving < price)
      return {Kind::cheaper, Character::elliptic, saving};
    if (!contest.survey) return {Kind::needsSurvey};
    saving = 0;
  }
  const double budget = std::max(tuning.slowestPace * contest.digits, rival / tuning.ownIteration);
  return {Kind::substitute, Character::elliptic, saving, static_cast<int>(std::min(budget, 1e6))};
}

bool exceedsBudget(int budget, int iterations, double iterationsLeft) {
  return iterations >= budget ||
         (4 * iterations >= budget && iterations + iterationsLeft > 3.0 * budget);
}

// Nested dissection is dominated by the dense factors of a few separators, each about a level wide.
double iterationsInPlaceOfFactors(const Survey& survey, bool isPackage, Change change,
                                  bool hasFactorised) {
  if (survey.character != Character::elliptic || survey.isCoupled) return 0;
  const double separators = tuning.flopsOfSeparator * std::pow(survey.width, 3) /
                            (isPackage ? tuning.flopsOfPackage : tuning.flopsOfPetsc) /
                            (survey.rows * survey.rowLength);
  const double first = tuning.firstFactorisation + separators;
  const double later = tuning.laterFactorisation + separators;
  // Until there are factors, their analysis is still to be paid for.
  const double allowed = change == Change::pattern ? tuning.shareOfFactorisation * first
                         : hasFactorised           ? tuning.shareOfFactorisation * later
                                         : std::min(tuning.shareOfFactorisation * first, later);
  return (allowed - ownSetUp(change, survey.rowLength)) / tuning.ownIteration;
}

}  // namespace pipegpu
