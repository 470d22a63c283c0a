#include "petsc/pc/mirror_check.hpp"

#include <cmath>

#include "device/grid.hpp"
#include "petsc/mat/entries.hpp"
#include "petsc/pc/ilu_type.hpp"
#include "preconditioners/multigrid/spectrum_bound.hpp"

namespace pipegpu {
namespace {

Real probeAt(int row) { return Real{0.5} + noiseAt(row); }

// The root mean square of the result less v, which is about 1 and mostly smooth. So this is 0 for
// an exact preconditioner, and near 1 for a weak one.
Real errorOf(Vec result) {
  const VecArray values(result, Access::read);
  const auto rows = static_cast<int>(localSize(result));
  double squares = 0;
  for (int row = 0; row < rows; ++row) {
    const double error = values.data()[row] - probeAt(row);
    squares += error * error;
  }
  return static_cast<Real>(std::sqrt(squares / std::max(rows, 1)));
}

Real differenceOf(Vec result, Vec reference) {
  const VecArray found(result, Access::read), expected(reference, Access::read);
  Real largest = 0, difference = 0;
  for (std::size_t row = 0, rows = localSize(result); row < rows; ++row) {
    const Real off = std::abs(found.data()[row] - expected.data()[row]);
    if (std::isnan(off)) return 1;
    largest = std::max(largest, std::abs(expected.data()[row]));
    difference = std::max(difference, off);
  }
  return difference == 0 ? 0 : difference / largest;
}

}  // namespace

void writeProbe(Vec vector) {
  const VecArray values(vector, Access::overwrite);
  const auto rows = static_cast<int>(localSize(vector));
  for (int row = 0; row < rows; ++row) values.data()[row] = probeAt(row);
}

void MirrorCheck::noteApplications(int count) {
  if ((applications_ += count) >= tuning.applicationsBetweenChecks)
    isDue_ = true, applications_ = 0;
}

Obstacle MirrorCheck::run(KSP ksp, VecBridge& bridge, const Subject& subject) {
  const DeviceOrdering* ordering = subject.ordering;
  PC pc = ksp->pc;
  const bool transposed = ksp->transpose_solve;
  const auto rows = static_cast<int>(pc->pmat->rmap->n);
  Device& device = bridge.device();
  Buffer first, second;
  onAllRanks(commOf(ksp), [&] {
    for (Buffer* buffer : {&first, &second})
      *buffer = device.allocate(rows * sizeof(Real), Device::Contents::any);
  });

  const auto [given, expected] = bridge.vectors();
  writeProbe(expected);
  check((transposed && !isSbaij(pc->pmat) ? MatMultTranspose : MatMult)(pc->pmat, expected, given));
  if (hasType(pc, PCPIPEILUGPU)) {
    applyIluTypeOnHost(pc, transposed, given, expected);
  } else {
    check((transposed ? PCApplyTranspose : PCApply)(pc, given, expected));
  }

  const Vector in = first.vector(), out = second.vector();
  upload(device, given, ordering ? out : in);
  if (ordering) ordering->toOrder(out, in);
  finishProduct(device, planGrid(device.traits(), rows, rows), subject.mirror->begin(in, out), out);
  if (ordering) ordering->fromOrder(out, in);
  download(device, ordering ? in : out, given);
  const Obstacle obstacle = judge(commOf(ksp), device, given, expected, subject);
  bridge.rest();
  return obstacle;
}

Obstacle MirrorCheck::judge(MPI_Comm comm, Device& device, Vec result, Vec reference,
                            const Subject& subject) {
  const bool hasAgreed = isConclusive();
  const Obstacle obstacle = onAllRanks(comm, [&] {
    device.throwIfFailed();
    const Real error = errorOf(reference);
    if (!std::isfinite(error) || !subject.isFinite) return Obstacle::failed;
    const bool isNearlyExact = error < Real{1e-3} && subject.hasEntries;
    verdict_ = isNearlyExact ? Verdict::provisional : Verdict::agrees;
    const bool agrees = differenceOf(result, reference) <= subject.tolerance;
    if (!subject.storesFloats) return agrees ? Obstacle::none : Obstacle::differs;
    // Floats would cost a nearly exact preconditioner an iteration.
    return agrees && !isNearlyExact ? Obstacle::none : Obstacle::floatsDiffer;
  });
  isDue_ = obstacle != Obstacle::none;
  if (obstacle == Obstacle::differs && !hasAgreed) verdict_ = Verdict::differs;
  return obstacle;
}

}  // namespace pipegpu
