#pragma once

#include "petsc/mat/mat_watch.hpp"
#include "petsc/mpi_ranks.hpp"
#include "preconditioners/multigrid/rank_rows.hpp"

namespace pipegpu {

// A Mat as a multigrid reads it: this rank's rows in blocks, sorted, with the ghosts' columns last.
// Where it can, it refers to PETSc's own arrays, and is then valid only while the Mat is unchanged.
class MatRows {
 public:
  MatRows(Device& host, std::shared_ptr<MpiRanks> ranks)
      : host_(host.shared_from_this()), ranks_(std::move(ranks)) {}

  bool isCurrent(Mat matrix) const { return watch_.isCurrent(matrix); }
  // In blocks of this size. Collective, within MpiRanks::together().
  void read(Mat matrix, int height, int width);
  // In the Mat's own blocks if they are nearly full. Likewise.
  void read(Mat matrix);
  // The same, but only if it has changed
  void follow(Mat matrix);

  const RankRows& rows() const { return rows_; }
  Device& host() const { return *host_; }
  const std::shared_ptr<MpiRanks>& ranks() const { return ranks_; }
  int longestRow() const { return longestRow_; }
  // Each grows when its part changes.
  std::int64_t patternVersion() const { return patternVersion_; }
  std::int64_t valuesVersion() const { return valuesVersion_; }

  // Whether the Mat stores all of each block
  bool isFull() const { return isFull_; }
  // Whether the Mat has exactly these blocks, and all of each
  bool hasFullBlocksOf(const RankRows& other) const;

 private:
  struct Part;
  using Parts = std::vector<Part>;

  void analyse(const RankBlocks& blocks, Parts& parts, int height, int width);
  void listFullBlocks(const Parts& parts);
  void gatherBlocks(const Parts& parts);
  void copyValues(const Parts& parts);

  std::shared_ptr<Device> host_;
  std::shared_ptr<MpiRanks> ranks_;
  RankRows rows_;
  MatWatch watch_;
  std::int64_t patternVersion_ = 0, valuesVersion_ = 0;
  double storedValues_ = 0;
  int longestRow_ = 0;  // in entries
  bool hasWastefulBlocks_ = false;
  // Unless the blocks are full: for each entry of each part, its place, and any origin
  std::array<std::vector<int>, 2> places_, origins_;
  bool isFull_ = false;
};

}  // namespace pipegpu
