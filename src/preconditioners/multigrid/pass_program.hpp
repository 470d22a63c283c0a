#pragma once

#include <variant>

#include "matrix/operator.hpp"
#include "preconditioners/multigrid/level_operator.hpp"
#include "preconditioners/multigrid/pass_wave.hpp"

namespace pipegpu {

// A fixed list of passes, exchanges and other operators on a device, from a given vector to a
// result. Consecutive small passes share a launch, and on the host large ones a wave. It is written
// from clear() to finish().
class PassProgram final : public Operator {
 public:
  // An offset in the work buffer, or one of NO_VECTOR, GIVEN_VECTOR and RESULT_VECTOR
  using Slot = Offset;
  struct Term {
    Slot vector = NO_VECTOR;
    Real factor = 1;

    explicit operator bool() const { return vector != NO_VECTOR; }
    Term operator*(Real more) const { return {vector, factor * more}; }
  };
  // scales * (product + first + second)
  struct Epilogue {
    Term first, second;
    Slot scales = NO_VECTOR;
  };

  // With `narrowOn`, the ranks that share it, its vectors are floats. That needs the host, no other
  // operator and no matrix of Reals, and only the identity may read the given vector.
  void clear(Device& device, Ranks* narrowOn = nullptr);
  Slot addVector(int length);
  // The values, or their inverses, are read in finish().
  Slot addConstant(const Real* values, int length, bool inverts = false);

  // The product is that of the identity.
  void addPass(Slot target, int rows, Term source, Epilogue epilogue);
  void addPass(Slot target, const LevelMatrix& matrix, Term source, Epilogue epilogue) {
    addLocalPass(target, matrix.rows(), &matrix, source, epilogue);
  }
  // The vector with ghosts must have room for them. If that is the target, there are no terms.
  void addPass(Slot target, const LevelOperator& matrix, Term source, Epilogue epilogue);
  void addOperator(Slot target, int rows, Operator& applied, Slot source);
  void finish(int rows, Term result);

  PendingProduct begin(Vector x, Vector y) override;
  bool onlyLaunches() const override { return onlyLaunches_; }

  int launches() const;
  int exchanges() const;
  int waves() const;
  // Of the matrices in all passes
  double entries() const { return entries_; }
  // On the host: what it streams, if nothing stays in cache from one launch or wave to the next
  double bytes() const { return bytes_; }

 private:
  struct Launching {
    CycleLaunch launch;
    const LevelMatrix* matrix;  // null if its passes have none, or have them in the pool
  };
  struct Exchanging {
    const LevelOperator* matrix;
    Slot sent, received;
  };
  struct Applying {
    Operator* applied;
    Slot source, target;
    int rows;
  };
  struct Constant {
    Slot at;
    const Real* values;
    int length;
    bool inverts;
  };
  struct Pooled {
    const LevelMatrix* matrix;
    LevelShape shape;
  };

  void addLocalPass(Slot target, int rows, const LevelMatrix* matrix, Term source,
                    Epilogue epilogue);
  // Consecutive passes that `share` a launch read the pool.
  void addLaunch(const CyclePass& pass, int groups, bool shares, const LevelMatrix* matrix);
  LevelShape shapeInPool(const LevelMatrix& matrix);
  void joinWaves();
  void upload();
  void exchange(const Exchanging& exchanging);
  std::size_t itemBytes() const { return narrowOn_ ? sizeof(float) : sizeof(Real); }
  void* onHost(Slot slot) const {
    return static_cast<char*>(work_.memory().handle) + slot * itemBytes();
  }
  Real findUnit(const Real* given) const;

  std::shared_ptr<Device> device_;
  Ranks* narrowOn_ = nullptr;
  int givenRows_ = 0;
  using Action = std::variant<Launching, Exchanging, Applying, PassWave>;
  std::vector<Action> steps_;
  std::vector<CyclePass> passes_;
  std::vector<Constant> constants_;
  // A launch has one buffer of each kind, so the matrices that share one are copied to a pool.
  std::vector<Pooled> pooled_;
  Offset workCount_ = 0;
  Offset pooledValueCount_ = 0, pooledIndexCount_ = 0;  // in Reals
  double entries_ = 0, bytes_ = 0;
  bool onlyLaunches_ = true;
  Buffer work_, table_, pooledValues_, pooledIndices_;
  std::vector<Real> sent_, received_;
};

}  // namespace pipegpu
