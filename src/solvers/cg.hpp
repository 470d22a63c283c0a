#pragma once

#include "solvers/short_recurrence.hpp"
#include "solvers/tridiagonal.hpp"

namespace pipegpu {

// A step that would leave it ends on its edge, and ends the solve.
struct TrustRegion {
  Real radius = 0;  // none if zero
  // Steihaug's and Nash's take only positive r.z and p.Ap, where plain CG takes the signs of the
  // first. A direction with the wrong curvature leads to the edge, but for Nash only the first.
  enum class Rule { plain, steihaug, nash } rule = Rule::plain;
  bool isInPcNorm = false;  // sqrt(x.M^-1 x), from x = 0
};

// What the two forms of CG share: the tests of r.z and p.Ap, the trust region and the Lanczos
// matrix.
class Cg : public ShortRecurrence {
 public:
  void configure(const TrustRegion& region) { region_ = region; }
  // In the region's norm, if the recurrence knows it
  std::optional<Real> lengthOfIterate() const;
  IterationCost iterationCost() const override { return cgCost; }
  const Tridiagonal& lanczos() const { return lanczos_; }
  std::optional<Real> objective() const override;

 protected:
  void prepareRegion();
  // r = b - Ax
  void startResidual(bool xIsZero);
  // Takes in r.z, for a residual with this squared norm.
  MaybeEnding judgeRz(Real rz, Real squaredNorm);

 private:
  MaybeEnding judgeDirection(const Real* sums) final;
  Ending failWith(Ending ending);
  bool needsEachStep() const final { return region_.radius > 0; }

  struct Lengths {
    Real xx = 0, xp = 0, pp = 0;

    Real squareAfter(Real alpha) const { return xx + alpha * (2 * xp + alpha * pp); }
  };
  Lengths lengthsInRegion(Real alpha);
  void stepToEdge(const Lengths& lengths, Real pq);

  TrustRegion region_;
  Lengths inPcNorm_;  // by their recurrences
  bool isOnEdge_ = false;
  Buffer direction_, bank_;  // for the plain norm
  std::vector<Real> parts_;

  // Of the last direction judged
  Real rz_ = 0;
  Real alpha_ = 0;
  Real beta_ = 0;
  Real firstSquaredNorm_ = 0;
  bool hasVanished_ = false;
  Real descent_ = 0;  // of the objective, by alpha r.z / 2 a step
  Tridiagonal lanczos_;
};

}  // namespace pipegpu
