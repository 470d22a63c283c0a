// pipegpu-compare's own options, read from PETSc's database and checked.
#pragma once

#include <pipegpu.h>

#include <optional>
#include <string>
#include <vector>

#include "compare/command_line.hpp"

namespace pipegpu::compare {

// A stock solver and its counterpart.
struct Method {
  const char* title;
  const char* stockType;
  const char* pluginType;
};

inline constexpr Method conjugateGradients{"CG", KSPCG, KSPPIPECGGPU};
inline constexpr Method biCgStab{"BiCGStab", KSPBCGS, KSPPIPEBCGSGPU};
inline constexpr Method gmres{"GMRES", KSPGMRES, KSPPIPEGMRESGPU};
inline constexpr Method fgmres{"FGMRES", KSPFGMRES, KSPPIPEFGMRESGPU};
inline constexpr Method minres{"MINRES", KSPMINRES, KSPPIPEMINRESGPU};
inline constexpr Method methods[] = {conjugateGradients, biCgStab, gmres, fgmres, minres};

// Empty strings stand for options that are not given.
struct Settings {
  std::string matrixFile;
  std::string rhsFile;
  std::optional<bool> isHalfOfSymmetric;
  std::string model;
  std::optional<PetscInt> modelSize;
  std::optional<PetscInt> blockSize;
  std::string matrixType;
  std::optional<Method> method;
  std::string preconditioner;
  // The user's options for every solver, and those of a direct solver that the user has named
  std::vector<std::string> solverOptions, directOptions;
  std::vector<std::string> backends;
  std::optional<PetscInt> repeats;
  std::string csvFile;
  std::string solutionFile;
  bool listDevices = false;
  bool searches = false;
  double searchSeconds = 0;
};

// Throws Failure.
Settings readSettings(const CommandLine& line);

bool isGiven(const std::string& option);

Method defaultMethod(bool mayBePositiveDefinite);

// The options in the database that nothing has read, such as misspelt ones.
std::vector<std::string> unusedOptions();

}  // namespace pipegpu::compare
