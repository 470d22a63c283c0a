// What a solver is given, and what it returns.
#pragma once

#include "matrix/operator.hpp"

namespace pipegpu {

class GlobalSum {
 public:
  virtual ~GlobalSum() = default;
  // Whether this rank is the only one.
  virtual bool isLocal() const = 0;
  virtual void sum(Real* values, int count) = 0;
};

// `stopped` is any end that makes no claim about the residual.
enum class Verdict { goOn, converged, stopped };

// Between these norms the test is known to say Verdict::goOn.
struct Thresholds {
  Real converged = 0;
  Real diverged = 0;
  Real reference = 0;  // what the relative tolerance is relative to
};

class StoppingTest {
 public:
  virtual ~StoppingTest() = default;
  // Adds to the history and calls the monitors.
  virtual void record(int iteration, Real norm) = 0;
  virtual Verdict test(int iteration, Real norm) = 0;
  // Valid once iteration 0 has been tested.
  virtual Thresholds thresholds() const = 0;
  // The user's code may change it during a solve.
  virtual int iterationLimit() const = 0;
};

// One side's preconditioner. With neither member set it is the identity.
struct Preconditioner {
  bool isDiagonal = false;      // fused, from Problem::diagonal
  Operator* applied = nullptr;  // applied between launches
};

enum class Norm { none, preconditioned, unpreconditioned, natural };
// What a solver shows its stopping test: this multiple of that norm
struct TestedNorm {
  Norm norm;
  Real scale = 1;
};
enum class Variant { standard, paper };

struct Problem {
  Device* device = nullptr;
  int rows = 0;
  double entries = 0;                // of this rank's matrix, if it is on the device
  double preconditionerEntries = 0;  // likewise, of factors or of a cycle's products

  Operator* matrix = nullptr;
  Preconditioner left, right;
  Operator* composed = nullptr;  // if set, replaces left * matrix * right in the iteration
  bool isFlexible = false;       // the right preconditioner is applied, and may change at each step
  Memory diagonal;               // padded like a work vector

  Memory b, x;  // not padded
  bool guessIsZero = true;

  Norm norm = Norm::preconditioned;
  Variant variant = Variant::standard;
  int maxIterations = 0;   // as it stands before the solve
  bool isWatched = false;  // somebody looks at the iterates, or thresholds() does not foretell
  bool mayRunAhead = false;
  bool visitsHost = false;      // the caller applies the operator or the preconditioner
  bool hasSerialStage = false;  // one thread does a large part of each iteration
  bool staysOnCaller = false;   // for now, no other thread touches the vectors
  bool keepsSpectrum = false;
  StoppingTest* stop = nullptr;
  GlobalSum* globalSum = nullptr;
};

enum class Ending {
  tested,  // the last verdict of the stopping test stands
  iterationLimit,
  exactSolution,
  happyBreakdown,
  breakdown,
  nullVector,
  edgeOfRegion,
  indefiniteMatrix,
  indefinitePreconditioner,
  notFinite
};

struct Outcome {
  Ending ending;
  int iterations;
  double flops;
};

}  // namespace pipegpu
