#include "policy/decide.hpp"

#include <algorithm>
#include <climits>

#include "device/backends.hpp"

namespace pipegpu {
namespace {

using Copy = Plan::Copy;
using Site = Plan::Site;

class Judge {
 public:
  Judge(const Facts& facts, const History& history, const Tuning& constants)
      : facts_(facts), history_(history), tuning_(constants) {}

  Plan plan() const {
    Plan plan;
    const bool mayUseLeaves = facts_.hasLeaves && !facts_.namesBackend;
    plan.matrix = history_.isTooLargeToCopy && !facts_.namesBackend ? Copy::never
                  : mayUseLeaves && facts_.petscWalksCycle          ? Copy::byLeaves
                  : postpones()                                     ? Copy::later
                                                                    : Copy::now;
    plan.borrowsArrays = borrowingPays();
    plan.leavesSolveToPetsc =
        mayUseLeaves && facts_.isBelowLeaves && facts_.maxIterations <= tuning_.mostStepsOnLeaves;
    plan.preconditioner = obstacle(plan.matrix);
    plan.storesFloats = floatsPay();
    plan.quickensFactorisation = hasFactors() && facts_.mirroring != Mirroring::never &&
                                 !facts_.pcMayChange && history_.applications > 0 &&
                                 facts_.entries <= tuning_.mostEntriesForQuickFactors &&
                                 history_.applications <= tuning_.mostApplicationsForQuickFactors;
    plan.runsColumnsInStep = stepPays();
    plan.site = site(plan.hopedSeconds);
    return plan;
  }

 private:
  bool hasFactors() const {
    return facts_.pc == PcFamily::factors || facts_.pc == PcFamily::ownFactors;
  }

  bool borrowingPays() const {
    if (facts_.pc == PcFamily::factors)
      return facts_.entries >= tuning_.fewestEntriesToBorrowForFactors;
    return (facts_.pc == PcFamily::cycle || facts_.pc == PcFamily::ownCycle) &&
           facts_.entries >= tuning_.fewestEntriesToBorrowForCycle;
  }

  double price() const {
    const double ofPattern =
        facts_.pc == PcFamily::factors ? tuning_.priceOfFactors
        : facts_.pc == PcFamily::cycle
            ? tuning_.priceOfCycle
            : tuning_.priceOfMatrix + tuning_.priceOfProbe * facts_.pcBlockSize;
    return ofPattern * (history_.hasCopies ? tuning_.shareOfRefresh : 1);
  }

  bool postpones() const {
    if (facts_.namesBackend) return false;
    if (facts_.task == Facts::Task::solve) return startsWithoutCopies() && !hasLongToGo();
    if (facts_.task == Facts::Task::leaf) return !leafPays();
    return history_.products <= tuning_.productsBeforeConversion ||
           history_.productsWithValues <= tuning_.productsBeforeRefresh ||
           facts_.rows < tuning_.fewestRowsForProducts;
  }

  // Values are likely to last as long as those before them.
  bool leafPays() const {
    const long long patience = facts_.isInBlocks ? tuning_.patienceWithBlocks : 1;
    const bool hasNodes =
        !facts_.isInBlocks && facts_.entries >= tuning_.rowLengthOfNodes * facts_.rows;
    const int before =
        hasFactors() && !hasNodes ? tuning_.sweepsBeforeLeaf : tuning_.productsBeforeLeaf;
    const int ofRun = hasFactors() ? tuning_.sweepsOfRun : tuning_.productsOfRun;
    return facts_.entries >
               std::max(tuning_.fewEntries, tuning_.leastRowLengthOfLeaf * facts_.rows) &&
           history_.products > patience * before &&
           std::max<long long>(history_.productsWithValues, history_.applications) >
               patience * ofRun;
  }

  bool startsWithoutCopies() const {
    // The plugin's own preconditioners have nothing of PETSc's to start on.
    if (facts_.pc == PcFamily::ownFactors || facts_.pc == PcFamily::ownCycle ||
        facts_.mirroring == Mirroring::always || facts_.hasDeviceVectors || facts_.usesDevice) {
      return false;
    }
    // One iteration amortises neither new values, nor the check that the old ones still hold.
    if (history_.iterations == 1) return true;
    return !history_.hasCopies && !facts_.hasOpenGpu && facts_.entries > tuning_.fewEntries &&
           static_cast<double>(std::max<long long>(history_.products, history_.applications)) <
               tuning_.pricesInShortSolves * price();
  }

  bool hasLongToGo() const {
    const auto [iterations, products, iterationsLeft] = facts_.progress;
    const double done = 1.0 * iterations * products;
    return iterations >= 2 && done >= tuning_.shareBeforeForecast * price() &&
           iterationsLeft * products >=
               std::max(price() - tuning_.shareEarned * done, tuning_.leastShareForecast * price());
  }

  // What the next solve is expected to take. One that has outlasted a postponement is unlike the
  // last.
  std::optional<int> expectedApplications() const {
    if (history_.applications == 0 || facts_.progress.iterations > 0) return std::nullopt;
    return history_.applications;
  }

  Obstacle obstacle(Copy matrix) const {
    if (facts_.pcMayChange) return Obstacle::callback;
    const bool isCostly =
        hasFactors() || facts_.pc == PcFamily::cycle || facts_.pc == PcFamily::pointBlocks;
    if (isCostly && matrix == Copy::never) return Obstacle::outOfMemory;
    if (!isCostly || facts_.mirroring != Mirroring::automatic) return Obstacle::none;
    if (matrix == Copy::later) return Obstacle::looksShort;
    if (!facts_.pcHasNewValues) return Obstacle::none;
    const int forNew =
        hasFactors() ? tuning_.applicationsForNewFactors : tuning_.applicationsForNewLevels;
    const int forOld = hasFactors() ? tuning_.applicationsForOldFactors : 0;
    const int needed = *facts_.pcHasNewValues ? forNew : forOld;
    if (expectedApplications().value_or(needed) < needed) return Obstacle::fewIterations;
    return facts_.factorEntries > 0 && facts_.sweepCost > 1 ? Obstacle::emptyLanes : Obstacle::none;
  }

  // A mirror keeps PETSc's precision. Values that have served two solves are likely to serve more.
  bool floatsPay() const {
    const int needed = facts_.factorEntries >= tuning_.uncachedFactorEntries
                           ? tuning_.applicationsForUncachedFloats
                           : tuning_.applicationsForFloats;
    return facts_.pc == PcFamily::ownFactors && facts_.bearsFloats &&
           facts_.factorEntries >= tuning_.fewestFactorEntriesForFloats &&
           (facts_.pcHasNewValues != true || expectedApplications().value_or(needed) >= needed);
  }

  bool stepPays() const {
    const int threads = facts_.host.threads;
    return facts_.entries >= tuning_.fewestEntriesInStep &&
           (facts_.entries >= tuning_.rowLengthInStep * facts_.rows ||
            facts_.rows <= tuning_.mostCachedRowsInStep * threads ||
            facts_.entries >= tuning_.fewestUncachedEntriesInStep * threads);
  }

  double savingsOn(const GpuOffer& gpu) const {
    return tuning_.shareForGpu * secondsOnHost(*facts_.work, facts_.host) -
           secondsOnGpu(*facts_.work, facts_.host, gpu);
  }

  // A GPU is sought, and started, only once it would have saved as much time as that takes.
  Site site(double& hoped) const {
    if (facts_.namesBackend) return Site::asNamed;
    if (facts_.hasDeviceVectors) return Site::gpuHasVectors;
    if (!facts_.work) return Site::hostOnly;
    constexpr GpuOffer best = {{1, 4e12, 3e13, false, cudaStartSeconds, true}, 1, false};
    hoped = std::max(0.0, savingsOn(best));
    if (hoped == 0) return Site::belowCrossover;
    const double hopedInAll = history_.hopedSeconds + hoped;
    if (!facts_.hasOpenGpu && hopedInAll < cudaStartSeconds) return Site::startNotAmortised;
    if (!facts_.hasLookedForGpu) return Site::search;
    if (!facts_.gpu) return Site::noGpu;
    const GpuOffer& gpu = *facts_.gpu;
    const double savings = savingsOn(gpu);
    if (savings <= 0)
      return savingsOn({gpu.profile, 1}) > 0 ? Site::gpuIsShared : Site::belowCrossover;
    const bool isAmortised = hopedInAll * (savings / hoped) >= gpu.profile.startSeconds;
    return gpu.isOpen || isAmortised ? Site::gpuWins : Site::startNotAmortised;
  }

  const Facts& facts_;
  const History& history_;
  const Tuning& tuning_;
};

}  // namespace

void History::noteChange(Change change) {
  if (change < Change::matrix) return;
  hasCopies = isTooLargeToCopy = false;
  products = productsWithValues;
}

void History::noteProduct(bool hasNewValues) {
  ++products;
  if (hasNewValues)
    applications = static_cast<int>(std::min<long long>(productsWithValues, INT_MAX));
  productsWithValues = hasNewValues ? 1 : productsWithValues + 1;
}

void History::noteSolve(int iterationsDone, int applicationsDone, bool wasPostponed) {
  hasCopies |= !wasPostponed;
  if (iterationsDone > 0) iterations = iterationsDone, applications = applicationsDone;
  if (wasPostponed && iterationsDone > 1) products += applicationsDone;
}

Plan decide(const Facts& facts, const History& history, const Tuning& constants) {
  return Judge(facts, history, constants).plan();
}

}  // namespace pipegpu
