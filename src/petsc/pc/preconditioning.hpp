#pragma once

#include <optional>

#include "petsc/pc/block_jacobi.hpp"
#include "petsc/pc/host_operator.hpp"
#include "solvers/problem.hpp"

namespace pipegpu {

enum class PcKind { identity, diagonal, blockDiagonal, onHost };

// How a KSP's preconditioner, which must be set up, can be run. The same on all ranks.
PcKind classifyPreconditioner(KSP ksp);

// Turns a KSP's preconditioner, side, null space and scaling into a problem's left and right.
class Preconditioning {
 public:
  // Takes the device memory, and fills in the problem. Not collective.
  void prepare(KSP ksp, PcKind kind, VecBridge& bridge, Problem& problem);

  // Copies a Jacobi preconditioner to the device by applying it. That holds for all its
  // variants, for a Pmat that is not Amat, and for one that is being reused. Collective.
  void probe(KSP ksp, VecBridge& bridge);

 private:
  void prepareOnHost(KSP ksp, VecBridge& bridge, Problem& problem);

  PcKind kind_ = PcKind::identity;
  Buffer diagonal_;
  BlockJacobi blocks_;
  OwnedVec probe_;
  bool probeHoldsOnes_ = false;
  std::optional<HostOperator> left_, right_, composed_;
};

}  // namespace pipegpu
