// How much the program has left to the plugin: for all its solvers, and for each.
#pragma once

#include <optional>

#include "petsc/objects.hpp"

namespace pipegpu {

// Each includes those before it: -pipegpu_replace, -pipegpu_replace_pc, -pipegpu_replace_direct.
enum class Replaced { nothing, solvers, preconditioners, factorisations };

// The three switches under one prefix. One that is on raises the least, and one that is off lowers
// the most.
class Switches {
 public:
  // Keeps those that are no longer in the database: FEniCSx deletes a solver's options once
  // KSPSetFromOptions() has seen them.
  void read(PetscOptions options, const char* prefix);
  Replaced least() const;
  Replaced most() const;

 private:
  std::string prefix_;
  std::optional<bool> isOn_[3];
};

Replaced replacedByDefault();
// By a call, or by the options at the start
void setReplacedByDefault(Replaced replaced);
// Takes in what has changed in the options without a prefix. Returns whether anything has.
bool followOptionsWithoutPrefix();

// What holds for one KSP
class KspSwitches {
 public:
  static constexpr const char* attachmentName = "pipegpu_switches";

  // A call reaches the KSPs that get their type after it. An option also reaches those that read
  // their options or are set up after it.
  void read(KSP ksp, bool hasNewType);
  // As part of a solver that is replaced, or by KSPPipeGPUReplace()
  void reach();

  bool isReached() const { return isReached_; }
  Replaced replaced() const;

 private:
  Switches own_;
  bool isReached_ = false;
  Replaced floor_ = Replaced::nothing;
};

Replaced replacedIn(KSP ksp);

}  // namespace pipegpu
