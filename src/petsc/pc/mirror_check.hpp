// Holds a mirror against PCApply().
#pragma once

#include "matrix/operator.hpp"
#include "petsc/vectors.hpp"

namespace pipegpu {

// Of this rank's rows
struct Comparison {
  // The mirror's largest difference, relative to the largest entry
  Real difference = 0;
  // The root mean square of PETSc's result less v, which is about 1 and mostly smooth. So this is 0
  // for an exact preconditioner, and near 1 for a weak one. It is not finite if the result is not.
  Real error = 0;
};

// Applies both to Pmat v, for a fixed pseudo-random v. `ordering` is that of the mirror's vectors,
// if they have one. Collective.
Comparison compareWithPetsc(KSP ksp, VecBridge& bridge, Operator& mirror,
                            const DeviceOrdering* ordering);

// Fills the vector with that v.
void writeProbe(Vec vector);

// A change that nothing else has shown is found by repeating the check, which costs about four
// applications, as often as 2% of the time allows.
class CheckInterval {
 public:
  bool isDueAfter(int applications) {
    const bool isDue = (sinceLast_ += applications) >= 200;
    if (isDue) sinceLast_ = 0;
    return isDue;
  }

 private:
  Offset sinceLast_ = 0;
};

}  // namespace pipegpu
