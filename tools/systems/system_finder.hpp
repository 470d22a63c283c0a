// Picks the system out of a series of matrices and vectors, as PETSc's viewers write them.
#pragma once

#include "systems/read_limits.hpp"
#include "systems/sparse_rows.hpp"

namespace pipegpu::systems {

// The matrix is the first square one. Its right-hand sides are the first vector, or the first tall
// matrix, that has its length, before it or after. Each function throws BadContent.
class SystemFinder {
 public:
  explicit SystemFinder(const ReadLimits& limits) : limits_(limits) {}

  void addMatrix(Triplets matrix);
  void addVector(Triplets vector);
  // Whether later objects would change nothing
  bool isDone() const;

  // `hasMore`: the file goes on.
  FileContents take(bool hasMore);

 private:
  std::optional<std::size_t> fittingSide() const;

  const ReadLimits& limits_;
  std::optional<Triplets> matrix_;
  std::vector<Triplets> sides_;  // the first of each length
  bool hasPassedOver_ = false;
};

}  // namespace pipegpu::systems
