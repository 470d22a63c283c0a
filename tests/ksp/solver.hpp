// The plugin's methods, their stock counterparts, and a KSP that reports all a solve did.
#pragma once

#include <ostream>
#include <string>
#include <vector>

#include "support/handles.hpp"

namespace pipegpu::test {

enum class Family { Cg, Bcgs, Gmres, Minres };

struct Method {
  const char* name;
  Family family;
  KSPType type;
  KSPType stockType;
  bool paper;

  // The options that select the method, or its stock counterpart, for a KSP with this prefix.
  std::string options(const std::string& prefix = "") const;
  std::string stockOptions(const std::string& prefix = "") const;
  bool isPaperGmres() const { return paper && family == Family::Gmres; }
  bool isFlexible() const { return std::string(stockType) == KSPFGMRES; }
  bool needsSymmetry() const { return family == Family::Cg || family == Family::Minres; }
  // PETSc 3.18's minres has only the preconditioned norm.
  bool stockHasPlainNorm() const { return family != Family::Minres || PETSC_VERSION_GE(3, 19, 0); }
};
std::ostream& operator<<(std::ostream& stream, const Method& method);

inline constexpr Method cg{"cg", Family::Cg, "pipecg-gpu", KSPCG, false};
inline constexpr Method paperCg{"paperCg", Family::Cg, "pipecg-gpu", KSPCG, true};
inline constexpr Method bcgs{"bcgs", Family::Bcgs, "pipebcgs-gpu", KSPBCGS, false};
inline constexpr Method paperBcgs{"paperBcgs", Family::Bcgs, "pipebcgs-gpu", KSPBCGS, true};
inline constexpr Method gmres{"gmres", Family::Gmres, "pipegmres-gpu", KSPGMRES, false};
inline constexpr Method paperGmres{"paperGmres", Family::Gmres, "pipegmres-gpu", KSPGMRES, true};
inline constexpr Method fgmres{"fgmres", Family::Gmres, "pipefgmres-gpu", KSPFGMRES, false};
inline constexpr Method minres{"minres", Family::Minres, "pipeminres-gpu", KSPMINRES, false};

struct Outcome {
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
  PetscInt iterations = 0;
  PetscReal reportedNorm = 0;
  std::vector<PetscReal> history;
  OwnedVec x;
  double trueResidual = 0;  // |b - Ax| / |b|, by stock PETSc
  PetscReal rtol = 0;
  PetscInt restart = 0;  // 0 unless GMRES

  bool converged() const { return reason > 0; }
};

enum class Direction { Forward, Transposed };

// A KSP set up from options. Unless they say otherwise: no preconditioner, rtol solveTolerance.
class Solver {
 public:
  Solver(Mat matrix, const std::string& options, Mat preconditioningMatrix = nullptr);

  operator KSP() const { return ksp_; }
  PetscObject object() const { return ksp_.object(); }
  PC pc() const;
  // Without a guess, x starts as rubbish that the solver has to ignore.
  Outcome solve(Vec b, Vec guess = nullptr, Direction direction = Direction::Forward) const;

 private:
  std::string options_;
  OwnedKsp ksp_;
};

}  // namespace pipegpu::test
