#pragma once

#include "matrix/operator.hpp"
#include "petsc/vectors.hpp"

namespace pipegpu {

// An operator that only PETSc can apply: a shell matrix, or most preconditioners.
class HostOperator final : public Operator {
 public:
  using Operation = void (*)(KSP ksp, VecBridge& bridge, Vec in, Vec out);

  HostOperator(KSP ksp, VecBridge& bridge, Operation operation)
      : ksp_(ksp), bridge_(bridge), operation_(operation) {}

  PendingProduct begin(Vector x, Vector y) override {
    bridge_.map(
        x, y, [&](Vec in, Vec out) { callUsersCode([&] { operation_(ksp_, bridge_, in, out); }); });
    return {};
  }

 private:
  KSP ksp_;
  VecBridge& bridge_;
  Operation operation_;
};

}  // namespace pipegpu
