// A rank's rows of a distributed matrix of blocks, and the moves of rows between ranks.
#pragma once

#include "preconditioners/multigrid/block_matrix.hpp"
#include "preconditioners/multigrid/ranks.hpp"

namespace pipegpu {

// Columns as a rank counts them: its own, and then its ghosts
struct Columns {
  Partition partition;
  std::vector<Offset> ghosts;  // ascending

  int count() const { return partition.own() + static_cast<int>(ghosts.size()); }
  Offset toGlobal(int column) const;
  int toLocal(Offset column) const;
  // Makes ghosts of those of these global columns that are neither own nor ghosts yet.
  void include(const std::vector<Offset>& wanted);
};

struct RankRows {
  BlockMatrix local;
  Columns columns;
  std::shared_ptr<const Neighbours> neighbours;  // of the columns

  Ranks& ranks() const { return *columns.partition.ranks; }
  // Sets the neighbours. Collective.
  void connect() { neighbours = std::make_shared<Neighbours>(columns.partition, columns.ghosts); }
};

// Appends the rows of the nodes that are ghosts among `rows`. They need not be sorted, and the
// matrix is left unconnected. Collective.
void appendGhostRows(Device& host, RankRows& matrix, const Neighbours& rows);

// The sum of all ranks' parts of a matrix. A rank's `parts` has rows for its own nodes, and then
// for its ghosts. Both calls are collective.
class GhostRowSum {
 public:
  // Its rows are sorted if these are, and it is unconnected.
  RankRows addFirst(Device& host, const BlockView& parts, const Columns& columns,
                    const Neighbours& rows);
  // For new values on the same patterns
  void addAgain(const BlockView& parts, const RankRows& sum);

 private:
  void addUp(const BlockView& parts, const BlockMatrix& sum) const;

  // The rows that other ranks send
  Routes blocksOut_, blocksIn_;
  std::vector<int> starts_;
  std::vector<Real> values_;
  std::vector<std::pair<int, int>> arrivals_;  // a row, and one of those that adds to it; sorted
  // Within such a row of the sum: of its own blocks, and then of those of each arrival
  std::vector<int> places_;
};

// Of a matrix that is square on each rank. Collective.
RankRows transposeRankRows(Device& host, const RankRows& matrix);

// With arrays of its own
RankRows copyOf(Device& host, const RankRows& rows);

}  // namespace pipegpu
