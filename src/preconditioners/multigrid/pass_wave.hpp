// Consecutive passes over the same rows, which the host's threads run together so that the matrix
// and the vectors come from memory once. Each pass lags behind the one before by the
// matrix's bandwidth. Two threads go towards each other until they meet, so neither waits for a
// slower one. They leave the lags at their edges, and do those afterwards, a pass at a time.
// The results are the same to the bit.
#pragma once

#include "preconditioners/multigrid/level_matrix.hpp"

namespace pipegpu {

class PassWave {
 public:
  // `matrix` is null for the identity. If it `isNarrow`, the work vectors are floats.
  PassWave(const CyclePass& pass, const LevelMatrix* matrix, int groups, bool isNarrow);

  // Takes the next pass, unless it has other rows, or the edges would be most of them.
  bool add(const CyclePass& pass, const LevelMatrix* matrix, int groups);
  int passes() const { return static_cast<int>(members_.size()); }
  // Whether passes in turn would outgrow a core's cache
  bool pays() const;
  // Of its matrices, and of the vectors that it reads or writes, each taken once
  double bytes() const;

  struct Vectors {
    Real* work;
    const Real* given;
    Real* result;
    Real unit;  // of narrow work vectors
  };
  void run(Device& host, const Vectors& vectors) const;

 private:
  struct Member {
    CyclePass pass;
    const LevelMatrix* matrix;
    Offset lag;  // in rows, behind the first

    int bandwidth() const { return matrix ? matrix->bandwidth() : 0; }
  };
  int rows() const { return members_.front().pass.rows; }
  int itemBytes() const { return isNarrow_ ? sizeof(float) : sizeof(Real); }
  double bytesOfLargestPass() const;
  Offset granule() const;
  Offset rowsOfTurn() const;
  void runRows(const Device& host, const Member& member, Offset begin, Offset end,
               const Vectors& vectors) const;

  std::vector<Member> members_;
  int groups_;
  bool isNarrow_;
};

}  // namespace pipegpu
