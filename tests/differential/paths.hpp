// The ways through the plugin that a run must reach, and how a solve shows that it took them.
#pragma once

#include <petscksp.h>

#include <bitset>
#include <string>
#include <vector>

#include "differential/case.hpp"

namespace pipegpu::differential {

using Paths = std::bitset<32>;

struct SolveTrace {
  const Case& drawn;
  std::string view;
  KSPConvergedReason reason;
  bool hasRefreshed, hasMultipliedLevels, hasServedPetsc, hasCopiedFactors, hasCoarsened;

  bool shows(const char* text) const { return view.find(text) != std::string::npos; }
  bool hasCopy() const { return shows("fused: product"); }
};

struct Path {
  const char* name;
  const char* hint;  // fields that make a case likely to take it
  bool (*isTakenBy)(const SolveTrace&);
  int ranks = 1, threads = 1;  // that it needs
};

const std::vector<Path>& allPaths();

// Made before a solve, and asked after it
class PathProbe {
 public:
  PathProbe();
  // Collective.
  Paths pathsOf(const Case& drawn, KSP ksp) const;

 private:
  PetscInt64 refreshes_;
  int galerkinProducts_, products_, copiesOfFactors_, coarsenings_;
};

// Those that the host back end gives this rank
int hostThreads();

}  // namespace pipegpu::differential
