// What runs where, and when a copy is made. It follows from counts and never from a clock, so a
// program that is run again chooses alike.
#pragma once

#include <optional>

#include "policy/cost_model.hpp"
#include "policy/obstacle.hpp"
#include "policy/tuning.hpp"

namespace pipegpu {

// `matrix` is another object with the same pattern. Each implies those before it.
enum class Change { nothing, values, matrix, pattern };
enum class Mirroring { automatic, always, never };
enum class PcFamily { other, diagonal, pointBlocks, factors, cycle, ownFactors, ownCycle };

// A caller fills in what it knows, and asks again when it has learnt more.
struct Facts {
  enum class Task { solve, product, leaf } task = Task::solve;
  bool namesBackend = false;
  Mirroring mirroring = Mirroring::automatic;
  bool hasDeviceVectors = false, hasOpenGpu = false, usesDevice = false;
  double rows = 0, entries = 0;  // of a rank
  bool isInBlocks = false;       // as PETSc stores it
  HostShare host;

  PcFamily pc = PcFamily::other;
  int pcBlockSize = 0;
  bool pcMayChange = false, bearsFloats = false, bearsFloatVectors = false;
  // Whether leaves may serve, whether they serve the solve around this one, and whether PETSc will
  // walk a multigrid that multiplies by this solve's matrix too
  bool hasLeaves = false, isBelowLeaves = false, petscWalksCycle = false;
  long long maxIterations = 10000;
  // Once the preconditioner has been read
  std::optional<bool> pcHasNewValues;
  double factorEntries = 0;
  double sweepCost = 0;  // in the kernels, over that of PETSc's loops

  // Of a solve under way
  struct Progress {
    int iterations = 0, productsOfIteration = 1;
    double iterationsLeft = 0;
  } progress;

  // To choose between the host and a GPU. There is no `work` if some of it must run on the host.
  std::optional<SolveWork> work;
  bool hasLookedForGpu = false;
  std::optional<GpuOffer> gpu;
};

struct History {
  // On the present pattern
  bool hasCopies = false;  // though their values may be old
  bool isTooLargeToCopy = false;
  long long products = 0, productsWithValues = 0;  // by PETSc
  // Of the last solve that iterated, or of the products with the values before these
  int iterations = 0, applications = 0;
  // What the best of GPUs would have saved in all the process's solves
  double hopedSeconds = 0;

  void noteChange(Change change);
  void noteProduct(bool hasNewValues);
  void noteSolve(int iterationsDone, int applicationsDone, bool wasPostponed);
};

struct Plan {
  // `byLeaves`: PETSc multiplies, and each rank's block decides for itself.
  enum class Copy { now, later, byLeaves, never } matrix = Copy::now;
  bool borrowsArrays = false;  // the "copy" reads PETSc's own
  bool leavesSolveToPetsc = false;
  Obstacle preconditioner = Obstacle::none;
  bool storesFloats = false, quickensFactorisation = false, runsColumnsInStep = false;

  // `search` asks for a look at the GPUs, which takes time.
  enum class Site {
    asNamed,
    gpuHasVectors,
    gpuWins,
    search,
    hostOnly,
    belowCrossover,
    startNotAmortised,
    noGpu,
    gpuIsShared
  } site = Site::hostOnly;
  double hopedSeconds = 0;  // to add to the history's

  bool postpones() const { return matrix == Copy::later; }
  bool takesGpu() const { return site == Site::gpuHasVectors || site == Site::gpuWins; }
};

Plan decide(const Facts& facts, const History& history, const Tuning& constants = tuning);

}  // namespace pipegpu
