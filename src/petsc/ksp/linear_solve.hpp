#pragma once

#include <memory>
#include <optional>
#include <string>

#include "petsc/ksp/account.hpp"
#include "petsc/ksp/column_solves.hpp"
#include "petsc/ksp/device_choice.hpp"
#include "petsc/ksp/solve_matrix.hpp"
#include "petsc/ksp/trial.hpp"
#include "petsc/mpi_sum.hpp"
#include "petsc/pc/factor_sources.hpp"
#include "petsc/pc/mg_sources.hpp"
#include "petsc/pc/preconditioning.hpp"
#include "solvers/solver.hpp"

namespace pipegpu {

struct SolveSettings {
  Variant variant = Variant::standard;
  bool runsAhead = true;
  bool checksMatrix = true;
  Mirroring mirroring = Mirroring::automatic;
};

// What a KSP type brings to its solves.
class Method {
 public:
  virtual ~Method() = default;
  // Leaves a solver with the type's settings in `solver`, and refuses those it cannot honour.
  virtual void provideSolver(PcKind kind, std::unique_ptr<Solver>& solver) const = 0;
  // Whether the preconditioner may change from step to step, and whether a callback changes it.
  enum class Flexibility { none, allowed, used };
  virtual Flexibility flexibility() const { return Flexibility::none; }
  // Whether it takes at least one step, and no more than there are rows
  virtual bool isTruncated() const { return false; }
  // Whether its answer would be another one under another preconditioner, beyond the tolerance
  virtual bool dependsOnPc() const { return flexibility() == Flexibility::used; }
  virtual bool maySolveColumnsInStep() const { return false; }
  // Whether pipeilu-gpu may store floats
  virtual bool bearsRoundedFactors() const { return true; }
  // Whether its residual stays true under a preconditioner that is linear only up to floats
  virtual bool bearsRoundedApplications() const { return false; }
  // Whether a failure on the preconditioner's record, even an old one, ends the solve at once
  virtual bool heedsPcFailure() const { return true; }
  virtual KSPConvergedReason indefinitePreconditionerReason() const {
    return KSP_DIVERGED_INDEFINITE_PC;
  }

  SolveSettings settings;

 protected:
  // Keeps the solver if it is of this kind.
  template <class Kind>
  static Kind& keepOrMake(std::unique_ptr<Solver>& solver) {
    if (!dynamic_cast<Kind*>(solver.get())) solver = std::make_unique<Kind>();
    return static_cast<Kind&>(*solver);
  }
};

// Runs a Solver on a KSP's system, and keeps what the next solve can use again.
class LinearSolve {
 public:
  // The history outlives it, as it does a KSPReset().
  LinearSolve(KSP ksp, const Method& method, History& history)
      : ksp_(ksp),
        method_(method),
        history_(history),
        sum_(commOf(ksp)),
        bridge_(ksp),
        columns_(ksp) {}

  // The one that ran last, if any.
  const Solver* solver() const { return solver_.get(); }
  // For KSPSetUp().
  void setUp();

  // Collective.
  void run();
  // Set while the KSP has pipeamg-gpu in the place of the program's preconditioner
  Trial* trial = nullptr;
  // For KSPMatSolve() with CG
  void solveColumns(Mat b, Mat x) { columns_.solveEach(b, x); }
  // Whether the last run() came as far as its iterations.
  bool hasRun() const { return hasRun_; }
  // The current iterate: in `destination`, or if that is null in a vector of the KSP's.
  Vec buildSolution(Vec destination);
  // x.Ax / 2 - b.x. From a zero guess CG knows it, whatever has become of x since. Collective.
  Real objective();
  // These say how the last solve ran.
  void view(PetscViewer viewer) const;
  std::string describeReplacement(const char* twin) const;
  Account account() const;

 private:
  // b and x during the iterations. They are held here, since a callback may leave by a jump.
  struct LentVectors {
    LentVectors(KSP ksp, Device& device, bool guessIsZero, const Buffer& stagedB,
                const Buffer& stagedX);

    OwnedVec heldB, heldX;
    LentVector b, x;
  };

  // What the ranks tell each other once they have taken their memory
  struct Needs {
    Any matrixIsStale, runsUsersCode, mirrorNeedsCheck;
    Any usesDevice = false, pcHasFailed = false;
  };

  // The steps of run(), which are all collective
  void watch();
  void decide() { plan_ = pipegpu::decide(facts_, history_); }
  bool load();
  std::optional<Ending> iterate();
  bool verify(std::optional<Ending> ending);
  void leaveToPetsc();
  bool resumesTrial();

  template <class Work>
  bool tryToCopy(Work work);
  bool prepare();
  void takeOverInMidSolve();
  void updateMatrix(const Needs& needs);
  void turnLeaves();
  void watchPreconditioner();
  void noteSolve(int iterations, int applications);

  // These are not collective.
  Needs prepareLocally();
  Needs prepareOperators(bool withPc);
  void chooseDevice();
  std::shared_ptr<MatrixCopy> copyOf(Mat matrix);
  PcKind pcKind() const { return preconditioning_.kind(); }
  bool mayCopyMatrix() const;
  bool borrowsArrays() const;
  bool petscMultiplies() const { return hostMatrix_ && problem_.matrix == &*hostMatrix_; }
  int copyingThreads() const;
  void lend();
  void letGo() { lent_.reset(), copiedMatrix_.reset(); }

  KSP ksp_;
  const Method& method_;
  MatWatch watch_;
  int longestRow_ = 0;
  // These three are alike on all ranks.
  Facts facts_;
  History& history_;
  Plan plan_;

  std::unique_ptr<Solver> solver_;
  Problem problem_;
  MpiSum sum_;
  DeviceChoice deviceChoice_;
  std::shared_ptr<Device> device_;
  Preconditioning preconditioning_;
  FactorSources factors_;  // scratch, as is the next
  MgSources levels_;
  VecBridge bridge_;
  ColumnSolves columns_;
  std::optional<SolveMatrix> copiedMatrix_;  // during a solve
  std::optional<HostOperator> hostMatrix_;
  Buffer stagedB_, stagedX_;
  // For a solve in the order of a preconditioner's levels
  std::shared_ptr<const Ordering> ordering_;
  std::shared_ptr<MatrixCopy> orderedMatrix_;
  Buffer orderedX_, unorderedIterate_;
  OwnedVec iterate_;
  std::optional<LentVectors> lent_;

  // Of the solve under way, and alike on all ranks
  struct Progress {
    Change change = Change::nothing;  // of the matrix, since the last solve
    bool hasCallbacks = false;        // of the program's: a monitor or a test
    bool isLeftToPetsc = false;       // since a change has outrun the copies
    bool hasChanged = false;          // the operator or the preconditioner, within the recurrence
    PetscInt recorded = 0;            // see KspStoppingTest
    PetscInt tookOverAt = 0;          // from PETSc, if that was in mid-solve
    int refutations = 0;              // of an accepted norm, by the true residual
  } now_;
  PcStamp pcStamp_{};

  // For view()
  std::string layout_;
  bool hasRun_ = false, ranInOneLaunch_ = false;
};

}  // namespace pipegpu
