#pragma once

#include <functional>

#include "matrix/operator.hpp"

namespace pipegpu {

// y = Mx without its parts along some orthonormal vectors: first along the constant, if that is
// among them, and then along all the others at once.
class NullSpaceRemoval final : public Operator {
 public:
  // Adds up over all ranks.
  using Sum = std::function<void(Real* values, int count)>;

  // Takes the device memory. `globalRows` is zero if the constant is not in the null space.
  void prepare(Device& device, int rows, double globalRows, int vectorCount, Sum sum);
  // For the caller to fill
  Vector vector(int index) const { return vectors_[index].vector(); }
  // A vector that is free between applications
  Vector scratch() const { return product_.vector(); }
  void follow(Operator& preconditioner) { preconditioner_ = &preconditioner; }

  PendingProduct begin(Vector x, Vector y) override;

 private:
  void remove(PendingProduct product, const Buffer* vectors, int count, Real scale, Vector target);

  std::shared_ptr<Device> device_;
  Grid grid_{};
  Operator* preconditioner_ = nullptr;
  Sum sum_;
  double globalRows_ = 0;
  Buffer ones_, product_, bank_;
  std::vector<Buffer> vectors_;
  std::vector<Real> parts_, dots_;
};

}  // namespace pipegpu
