#include "petsc/pc/mirror_check.hpp"

#include <cmath>

#include "device/grid.hpp"
#include "petsc/mat/entries.hpp"
#include "petsc/pc/ilu_type.hpp"
#include "preconditioners/multigrid/spectrum_bound.hpp"

namespace pipegpu {
namespace {

Real probeAt(int row) { return Real{0.5} + noiseAt(row); }

}  // namespace

MirrorCheck::MirrorCheck(KSP ksp) : rows_(static_cast<int>(ksp->pc->pmat->rmap->n)) {
  PC pc = ksp->pc;
  const bool transposed = ksp->transpose_solve;
  check(MatCreateVecs(pc->pmat, expected_.out(), given_.out()));
  {
    const VecArray probe(expected_, Access::overwrite);
    for (int row = 0; row < rows_; ++row) probe.data()[row] = probeAt(row);
  }
  check(
      (transposed && !isSbaij(pc->pmat) ? MatMultTranspose : MatMult)(pc->pmat, expected_, given_));
  if (hasType(pc, PCPIPEILUGPU)) {
    applyIluTypeOnHost(pc, transposed, given_, expected_);
  } else {
    check((transposed ? PCApplyTranspose : PCApply)(pc, given_, expected_));
  }
  const VecArray result(expected_, Access::read);
  double squares = 0;
  for (int row = 0; row < rows_; ++row) {
    const double error = result.data()[row] - probeAt(row);
    squares += error * error;
  }
  error_ = static_cast<Real>(std::sqrt(squares / std::max(rows_, 1)));
}

void MirrorCheck::prepare(Device& device) {
  device_ = &device;
  for (Buffer* buffer : {&first_, &second_})
    *buffer = device.allocate(rows_ * sizeof(Real), Device::Contents::any);
  result_.resize(device.traits().isHost() ? 0 : rows_);
}

Real MirrorCheck::differenceOf(Operator& mirror, const DeviceOrdering* ordering) {
  Vector in = first_.vector(), out = second_.vector();
  upload(*device_, given_, ordering ? out : in);
  if (ordering) ordering->toOrder(out, in);
  finishProduct(*device_, planGrid(device_->traits(), rows_, rows_), mirror.begin(in, out), out);
  if (ordering) {
    ordering->fromOrder(out, in);
    out = in;
  }
  if (!result_.empty()) device_->read(out, result_.data(), rows_);
  device_->throwIfFailed();

  const Real* result = result_.empty() ? out.hostPointer() : result_.data();
  const VecArray expected(expected_, Access::read);
  Real largest = 0, difference = 0;
  for (int row = 0; row < rows_; ++row) {
    const Real off = std::abs(result[row] - expected.data()[row]);
    if (std::isnan(off)) return 1;
    largest = std::max(largest, std::abs(expected.data()[row]));
    difference = std::max(difference, off);
  }
  return difference == 0 ? 0 : difference / largest;
}

}  // namespace pipegpu
