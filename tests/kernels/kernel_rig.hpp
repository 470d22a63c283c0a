// The buffers of a solver's kernels, filled with random numbers, beside a model of them on the
// host. A test launches a kernel, applies its formula to the model, and compares everything.
#pragma once

#include "placed_matrix.hpp"
#include "reference.hpp"

namespace pipegpu::test {

struct RigCase {
  Matrix matrix;
  LayoutChoice layout;
  Groups groups;
};
// Square matrices in the layouts and grids that every fused kernel must handle
const std::vector<RigCase>& rigCases();

// One that fills bank 1 and never pauses at a positive norm
inline Step firstStep(int options) {
  Step step{};
  step.highest = infinity;
  step.rzSign = step.pqSign = step.factor = 1;
  step.options = options;
  step.bank = 1;
  return step;
}

class KernelRig {
  RowShares shares_;  // of the grid

 public:
  // The ledger has room for so much after its banks, and nothing more.
  KernelRig(const RigCase& rigCase, int vectors, int extra = 0);

  // The model
  const Matrix& a;
  const Grid grid;
  std::vector<Column> work;
  Column x;
  Column diagonal;
  Column scaledIf(bool scales, const Column& v) const { return scales ? diagonal * v : v; }

  // Describes where the device's vectors, or the zeros that pad them, differ from the model.
  std::string mismatch() const;
  // The work vectors and x, as they are on the device
  Values vectors() const;
  std::string description() const;

  Values ledger(Offset at, int count) const;
  void setLedger(Offset at, const Values& values);
  // Spreads sums with short significands over the groups' parts of a bank, without rounding.
  void setTotals(Offset bankAt, const Values& totals);
  Real total(Offset bankAt, int sum) const;
  Offset bankAt(int bank) const { return pipegpu::bankAt(grid.groups, bank); }

  Vector workVector(int index) const { return work_.vector(Offset{index} * grid.stride); }
  int bandwidth() const { return placed_.bandwidth(); }

  template <class... More>
  void run(Kernel kernel, const Step& step, const More&... more) {
    launch(kernel, kernel == Kernel::gmresFinishDots ? step.summaryGroups : grid.groups, grid, step,
           work_.memory(), diagonal_.memory(), x_.memory(), ledger_.memory(), more...);
  }
  // Runs a kernel that multiplies work vector `source`.
  template <class... More>
  void runFused(Kernel kernel, const Step& step, int source, const More&... more) {
    const PendingProduct product = placed_.productWith(workVector(source));
    run(kernel, step, product.layout, product.values, product.indices, product.source, more...);
  }

 private:
  DeviceMatrix placed_;
  Buffer work_, diagonal_, x_, ledger_;
};

// For step `column`, with `records` records and the partial sums in the ledger
struct GmresRig : KernelRig {
  GmresRig(const RigCase& rigCase, int options, int column, int records = 1);

  Column& basis(int index) { return work[GMRES_BASIS + index]; }
  int source() const { return step.options & SCALES_RIGHT ? GMRES_HAT : GMRES_BASIS + step.column; }
  Real norm(int sum = GMRES_NORM) const { return total(bankAt(MIDDLE_BANK), sum); }

  Step step;
};

}  // namespace pipegpu::test
