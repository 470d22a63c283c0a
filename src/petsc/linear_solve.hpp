#pragma once

#include <memory>
#include <optional>
#include <string>

#include "petsc/mirror.hpp"
#include "petsc/preconditioning.hpp"
#include "solvers/solver.hpp"

namespace pipegpu {

struct SolveSettings {
  Variant variant = Variant::standard;
  bool runsAhead = true;
};

// Runs a Solver on a KSP's system, and keeps what the next solve can use again.
class LinearSolve {
 public:
  LinearSolve(KSP ksp, std::unique_ptr<Solver> solver) : ksp_(ksp), solver_(std::move(solver)) {}

  Solver& solver() const { return *solver_; }

  // Collective.
  void run(const SolveSettings& settings);
  // The current iterate: in `destination`, or if that is null in a vector of the KSP's.
  Vec buildSolution(Vec destination);
  // Says how the last solve ran.
  void view(PetscViewer viewer) const;

 private:
  unsigned prepareLocally(const SolveSettings& settings, std::shared_ptr<Mirror>& mirror);
  bool isWorthMirroring() const;
  void leaveProductsToPetsc();
  void chooseDevice(bool matrixIsMirrored);
  const char* whyHostIsFaster(bool matrixIsMirrored) const;
  Outcome iterate(bool anyRankHasDevice);

  KSP ksp_;
  std::unique_ptr<Solver> solver_;
  Problem problem_;
  std::shared_ptr<Device> device_;
  Preconditioning preconditioning_;
  VecBridge bridge_;
  std::optional<HostOperator> hostMatrix_;
  Buffer stagedB_, stagedX_;
  OwnedVec iterate_;
  LentVector* lentX_ = nullptr;    // during a solve
  bool tookOneIteration_ = false;  // the last solve, though it was allowed more

  // For view()
  PcKind pcKind_ = PcKind::identity;
  const char* deviceReason_ = "";
  std::string layout_;
  bool hasRun_ = false;
};

}  // namespace pipegpu
