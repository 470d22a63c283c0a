#pragma once

#include "solvers/cg.hpp"

namespace pipegpu {

// CG in two launches an iteration, with a diagonal preconditioner or none; see kernels/cg.h.
class PipelinedCg final : public Cg {
 public:
  void prepare(const Problem& problem) override;

 private:
  void start(bool xIsZero) override;
  void advance() override;
  void turn() override;
  void multiplyDirection() override;
  void iterateInWaves(int reach) override;
  void iterateInOneLaunch() override;
  Real residualNorm(const Real* sums) const override;
  MaybeEnding judgeTurn(const Real* sums) override { return judgeRz(sums[CG_RZ], sums[CG_NORM]); }
};

}  // namespace pipegpu
