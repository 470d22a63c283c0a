// GMRES's small problem, on the host: the coefficients y that minimise the residual over a cycle's
// basis. Records and sums are those of kernels/solvers/gmres.h.
#pragma once

#include <vector>

#include "device/kernel.hpp"

namespace pipegpu {

class LeastSquares {
 public:
  enum class Growth {
    regular,
    exhausted,  // the column was taken, and the basis cannot grow further
    cancelled,  // the column was taken, but residual() has no digits left
    rejected    // the column depends on the others, or its vector lay in their span
  };

  virtual ~LeastSquares() = default;

  struct Form {
    bool reorthogonalises;
    bool isFlexible;
    Real happyTolerance;
  };
  void beginCycle(Real firstNorm, Form form);
  // `next` holds the sums of the vector that the step produced.
  virtual Growth append(const Real* record, const Real* next) = 0;

  int columns() const { return columns_; }
  Real residual() const { return residual_; }
  // Solves Ry = g, for columns() coefficients.
  const std::vector<Real>& coefficients();
  // How far rounding in the products may have put the true residual from residual(), given the
  // last coefficients().
  Real roundingBound() const;

 protected:
  // Makes room for column `index` of R, which has index + 1 entries.
  Real* triangleColumn(int index);
  // Notes the size of a column of K in the basis, and says whether its new part is only rounding.
  bool isNegligible(Real newPart, const Real* column, int count);

  int columns_ = 0;
  Real firstNorm_ = 0;
  Real residual_ = 0;
  Form form_{};
  std::vector<Real> rightSide_;  // g

 private:
  std::vector<Real> triangle_;
  std::vector<Real> coefficients_;
  Real operatorNorm_ = 0;  // a lower bound
};

// Arnoldi's K V = V H, with H brought to triangular form by Givens rotations.
class ArnoldiLeastSquares final : public LeastSquares {
 public:
  Growth append(const Real* record, const Real* next) override;

  // H of the last cycle that took a step: column j has j + 2 entries.
  int hessenbergColumns() const { return hessenbergColumns_; }
  const Real* hessenbergColumn(int index) const { return &hessenberg_[index * (index + 3L) / 2]; }
  void forgetHessenberg() { hessenbergColumns_ = 0; }

 private:
  struct Rotation {
    Real cosine, sine;
    Real remainder;  // of g, below the rows that this rotation and the earlier ones have settled
  };

  Real* column(int index) { return const_cast<Real*>(hessenbergColumn(index)); }
  bool rotate(int index);

  std::vector<Real> hessenberg_;
  int hessenbergColumns_ = 0;
  std::vector<Rotation> rotations_;
};

// Walker and Zhou's simpler GMRES, the paper's Algorithm 6: K [v_0 .. v_j-1] = [v_1 .. v_j] R, and
// g_i = |r_0| xi_i with xi_i = v_0.v_i.
class SimplerLeastSquares final : public LeastSquares {
 public:
  Growth append(const Real* record, const Real* next) override;

 private:
  Real unexplained_ = 1;  // 1 - sum of xi^2
};

}  // namespace pipegpu
