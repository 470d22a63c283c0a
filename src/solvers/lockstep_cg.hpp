// CG with Jacobi on the host, for several right-hand sides in step.
#pragma once

#include <array>

#include "policy/forecast.hpp"
#include "preconditioners/multigrid/rank_rows.hpp"
#include "solvers/null_gain.hpp"
#include "solvers/problem.hpp"

namespace pipegpu {

// Each column has its own recurrence, and so the iterations of a solve on its own. This knows only
// the regular course, so its tests of signs are not Cg's: a column that leaves that course is given
// up, and the full solver finds the reason.
class LockstepCg {
 public:
  // This rank's rows of up to LOCKSTEP_LANES columns, each `pitch` after the last
  struct Columns {
    const Real* values;
    Offset pitch;
  };
  struct Settings {
    Norm norm;
    bool guessIsZero;
    Real relativeTolerance, absoluteTolerance, divergenceTolerance;
    int maxIterations;
  };

  // `matrix` must be square on each rank, and outlive the solves. Not collective.
  void prepare(Device& host, const RankRows& matrix);
  // For the caller to fill
  Real* diagonal() const { return diagonal_.data(); }

  // Returns the flops. Collective.
  double solve(int count, Columns b, Columns guess, const Settings& settings, GlobalSum& sum);

  // The norm at each iteration up to the one that ended it; none if the column was given up
  const std::vector<Real>& history(int column) const { return lanes_[column].norms; }
  void copySolution(int column, Real* x) const;
  // How far the steps have lowered x.Ax / 2 - b.x
  Real descent(int column) const { return lanes_[column].descent; }
  int groups() const { return static_cast<int>(sums_.size()); }

 private:
  using Sums = std::array<Real, LOCKSTEP_SUMS>;
  struct Lane {
    bool isRunning = false;
    std::vector<Real> norms;
    Real reference = 0;  // what the tolerances are relative to
    Real rz = 0, pqSign = 0, descent = 0;
    NullGain nullGain;
    Forecast forecast;

    void giveUp() { isRunning = false, norms.clear(); }
  };

  Offset rows() const { return Offset{stage_.matrix.rows} * stage_.matrix.height; }
  void interleave(int count, Columns columns, Real* target) const;
  const Sums& run(LockstepStage::Kind kind);
  Real normOf(const Sums& sums, int lane) const;
  Real wantedNorm(const Lane& lane) const;
  void start(int count, Columns b, Columns guess);
  void judgeResiduals(int iteration, const Sums& sums);
  void judgeDirections(const Sums& sums);
  bool paysToGoOn(int iteration);

  Device* host_ = nullptr;
  const Neighbours* neighbours_ = nullptr;
  GlobalSum* globalSum_ = nullptr;
  Settings settings_{};
  LockstepStage stage_{};
  HostArray<Real> diagonal_, vectors_;
  std::vector<int> bounds_;  // of the groups' nodes
  std::vector<Sums> sums_;
  std::array<Lane, LOCKSTEP_LANES> lanes_;
};

}  // namespace pipegpu
