// The constants that trade one way of working against another. None bears on an answer's accuracy.
#pragma once

namespace pipegpu {

struct Tuning {
  // ---- When a solve makes its copies. A price is their cost over what each product then saves.

  double priceOfMatrix = 12;
  double priceOfProbe = 2;  // more, for each column of point-block Jacobi's blocks
  double priceOfFactors = 36;
  double priceOfCycle = 10;  // each product then comes with a cycle, which saves much
  // New values on a known pattern cost this share of the price.
  double shareOfRefresh = 0.25;
  // Copies of fewer entries take a fraction of a millisecond, and are made at once.
  double fewEntries = 1e4;
  // Solves show that copies will pay once they add up to so many times the price on one pattern,
  // or if the last alone did on any.
  double pricesInShortSolves = 2;
  // The first iterations say little of the rest, so a solve does this share of the price first.
  double shareBeforeForecast = 0.25;
  // One that has come far is likely to slow down. This share of its products counts as to come,
  double shareEarned = 0.25;
  // but the forecast itself must cover this share of the price.
  double leastShareForecast = 0.5;

  // Beside a cycle the product is a small part, and a copy would cost more than a solve gains.
  double fewestEntriesToBorrowForCycle = 1e6;
  // Beside factors it saves up to a third of the time, but a job this large may lack the memory.
  double fewestEntriesToBorrowForFactors = 4e6;

  // What copies take for each entry of the matrix, alone and with factors or a cycle. From so many
  // rows on, the node is asked whether it has that much.
  double bytesOfMatrix = 20, bytesOfFactors = 50, bytesOfCycle = 90;
  double fewestRowsToAskForMemory = 1e5;

  // ---- When the Mat type takes its products over. A conversion costs about ten of PETSc's and a
  // refresh two, and each product then saves half of one. Those of a set-up never get that far.

  int productsBeforeConversion = 24;
  int productsBeforeRefresh = 4;
  // Below this, checking that the copy is current takes longer than a product saves.
  double fewestRowsForProducts = 200;

  // ---- When a leaf takes PETSc's routine over: once that has cost about as much as the copy
  // would. Its values must then last for as many applications as amortise a refresh, an audit and a
  // check.

  int productsBeforeLeaf = 16, sweepsBeforeLeaf = 32;
  int productsOfRun = 6, sweepsOfRun = 10;
  // Rows this long mostly come in nodes, whose levels are cheap: their sweeps wait as products do.
  double rowLengthOfNodes = 10;
  // PETSc's own loops over BAIJ read few indices, so a leaf saves only a third as much.
  int patienceWithBlocks = 3;
  // A rank's block for the ghosts is mostly empty rows, which PETSc skips.
  double leastRowLengthOfLeaf = 2;
  // An inner solver that is limited to so many steps is a smoother or an estimate. It shares the
  // leaves with the solvers around it, and has no copies of its own.
  int mostStepsOnLeaves = 12;

  // ---- Stored zeros. The rest of such a matrix is gathered, at about twice the cost of an entry.

  double leastShareOfZeros = 0.55, fewestEntriesWithoutZeros = 5e4;
  // Each needs a conversion. A first Newton step often has more zeros than the later ones.
  int mostChoicesOfZeros = 3;

  // ---- Preconditioners

  // So many applications amortise a copy of new values, or the reordering of vectors for old ones.
  int applicationsForNewFactors = 5, applicationsForOldFactors = 3, applicationsForNewLevels = 3;
  // With more, a factorisation is too small a share of a solve to be worth the memory of a plan.
  int mostApplicationsForQuickFactors = 300;
  // The plan of a large matrix gains less, since both ways then wait for memory.
  double mostEntriesForQuickFactors = 4e6;
  // A check against PETSc costs about four applications, so this is 2% of the time.
  int applicationsBetweenChecks = 200;
  // Floats need a check of each set of values. Small factors gain nothing from them, and those that
  // fit a cache gain little.
  double fewestFactorEntriesForFloats = 3e4, uncachedFactorEntries = 5e5;
  int applicationsForFloats = 100, applicationsForUncachedFloats = 30;
  // With rows this long, reordering the vectors costs the host less than the product would lose.
  double rowLengthToKeepOrder = 10;
  // A kept hierarchy is coarsened anew once its solves slow down so much. Short ones say little.
  double mostSlowing = 1.5, fewestIterationsForWear = 4;
  // New levels cost about so many iterations. Old ones add this share of them for a drift of 1.
  double priceOfRefresh = 8, slowingOfDrift = 1.25;
  // A second visit to the third level saves up to a seventh of the iterations. It needs so many
  // entries on a rank to hide its latency, and the levels from there on to be this small a share.
  double fewestEntriesForSecondVisit = 5e5, mostShareOfSecondVisit = 0.05;
  // The second level is thinned from so many entries on a rank. Shorter rows, as in two dimensions,
  // would lose as much in iterations as they gain. A row gives up this share of its diagonal at
  // most.
  double fewestEntriesToThin = 5e4, rowLengthToThin = 24, shareOfSmallEntries = 0.2;
  // A GPU's dense coarse inverse costs one of PETSc's solves for each row.
  int mostRowsToInvert = 1000;
  // Masks may halve a scalar Galerkin product, and planning them costs about three without.
  int productsBeforeMasks = 6;
  // They add about a tenth to a process's peak, which a larger job may not have to spare.
  double mostEntriesForMasks = 1e7;

  // ---- pipeamg-gpu in the place of the program's preconditioner. Costs are in products with the
  // matrix, and a pace is the iterations for each digit of the tolerance.

  // A smaller system is solved in about the time that a survey of it takes.
  double fewestRowsToSubstitute = 2000;
  // A hierarchy costs so much for the entries, and so many entries' worth for each row.
  double buildOfEntries = 40, buildOfRow = 2000, shareOfRebuild = 0.3;
  double ownIteration = 7, ownPace = 2, ownPaceIfCoupled = 4;
  struct RivalCosts {
    double firstSetUp, laterSetUp, iteration;
    double pace, paceOfLevel;  // the second is for each level of the matrix's graph
  };
  // In the order of Rival, as they run under -pipegpu_replace
  RivalCosts rivals[5] = {{0, 0, 1.8, 1, 0.17},
                          {120, 40, 4.5, 0.5, 0.06},
                          {250, 120, 20, 0.7, 0},
                          {550, 250, 35, 0.7, 0},
                          {1200, 200, 14, 2, 0}};
  // Those paces grow with this power of the rows: 1/2 in two dimensions, 1/3 in three.
  double growthOfPace = 0.4;
  // The model is rough, and the program's own choice is the safe side.
  double marginToSubstitute = 1.15;
  // A problem that slows multigrid down this far mostly slows the rival down as much.
  double slowestPace = 10;
  // After a lost trial. Each further loss waits four times as long.
  int solvesAfterLoss = 16;

  // ---- Iterations in the place of LU or Cholesky, in the same units

  double fewestRowsToIterate = 1e4;
  // Ordering, analysis and the small fronts, whatever the separators
  double firstFactorisation = 2000, laterFactorisation = 400;
  // Times the cube of a separator's rows; and the flops that are done in the time of one entry
  double flopsOfSeparator = 20, flopsOfPetsc = 0.7, flopsOfPackage = 7;
  // Iterations may cost this share, which is lost if the factors are needed after all.
  double shareOfFactorisation = 0.35;

  // ---- Right-hand sides in step

  int fewestColumnsInStep = 5;
  // The matrix must exceed a core's own cache. Short rows gain little, and lose where the last
  // cache holds one solve but not the vectors of eight: between these two sizes for each thread.
  double fewestEntriesInStep = 5e4, rowLengthInStep = 10;
  double mostCachedRowsInStep = 5e4, fewestUncachedEntriesInStep = 2e6;

  // ---- GPUs

  // The cost model is rough and the host is the safe side: a GPU must beat this share of its time.
  double shareForGpu = 0.7;
  // Assumed of a first solve
  double iterationsWithCycle = 10, iterationsOtherwise = 30;
  // A sweep runs as a chain from so many levels on. Each level saves about the time that one team
  // needs for so many columns of the longest row.
  double fewestLevelsInChain = 8, mostColumnsForLevelInChain = 500;
  // Teams load their entries so many levels ahead. More of them would only crowd the cache.
  double levelsAheadInChain = 24;

  // ---- Caches

  // What stays in a core's own. Passes over more than this join in waves.
  double coreCacheBytes = 5e5;
  // A core's share of the last level
  double sharedCacheBytes = 8e6;
  // Values leave half of a core's cache to the vectors. Beyond that, repeated slices share theirs.
  double fewestBytesToShare = 256 << 10;
  // A cycle keeps several matrices in a core's cache, so each takes floats sooner.
  double fewestLevelEntriesForFloats = 1e4;
  // With more on each rank, a hierarchy outgrows a core's cache, and takes halves.
  double fewestEntriesForHalves = 2e5;
  // Their rounding weighs more, the more the coarse levels amplify. Beyond this, iterations rise.
  double mostAmplificationForHalves = 2e5;
  // A larger copy and PETSc's arrays push each other out of the last level. Stores that bypass it
  // then spare reading the old values from memory.
  double mostBytesToRefreshInCache = 12 << 20;
  // Planes gain on values that come from memory, and lose a little on those in a cache.
  double fewestEntriesForPlanes = 1 << 21;
};

inline constexpr Tuning tuning;

}  // namespace pipegpu
