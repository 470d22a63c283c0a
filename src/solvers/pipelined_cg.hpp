#pragma once

#include "solvers/cg.hpp"

namespace pipegpu {

// CG in two launches an iteration, with a diagonal preconditioner or none; see
// kernels/solvers/cg.h.
class PipelinedCg final : public Cg {
 public:
  void prepare(const Problem& problem) override;

 private:
  void start(bool xIsZero) override;
  Real residualNorm(const Real* sums) const override;
  MaybeEnding judgeTurn(const Real* sums) override { return judgeRz(sums[CG_RZ], sums[CG_NORM]); }
};

}  // namespace pipegpu
