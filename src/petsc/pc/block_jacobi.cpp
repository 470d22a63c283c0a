#include "petsc/pc/block_jacobi.hpp"

#include "petsc/placement.hpp"
#include "petsc/vectors.hpp"

namespace pipegpu {

Operator& BlockJacobi::prepare(Device& device, int rows, int blockSize) {
  blocks_.prepare(device, device.traits().isHost() ? device : *devices().host(), rows, blockSize);
  return blocks_;
}

void BlockJacobi::probe(KSP ksp, Vec in, Vec out) {
  const int rows = blocks_.rows(), blockSize = blocks_.blockSize();
  PC pc = ksp->pc;
  const std::array<PetscInt64, 4> setUp = {asObject(pc)->id, asObject(pc->pmat)->id,
                                           stateAtSetUp(pc), ksp->transpose_solve};
  const bool isKnown = std::exchange(probed_, {}) == setUp;
  for (int column = 0; !isKnown && column < blockSize; ++column) {
    {
      const VecArray unit(in, Access::overwrite);
      std::fill_n(unit.data(), rows, Real{0});
      for (int row = column; row < rows; row += blockSize) unit.data()[row] = 1;
    }
    check(KSP_PCApply(ksp, in, out));
    blocks_.setColumn(column, VecArray(out, Access::read).data());
  }
  probed_ = setUp;
  blocks_.upload();
}

}  // namespace pipegpu
