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

// `parts` has rows for the own nodes of `rows`, and then for its ghosts. Returns the sum of all
// ranks' parts, with sorted rows if these are, and unconnected. Collective.
RankRows sumGhostRows(Device& host, const BlockView& parts, const Columns& columns,
                      const Neighbours& rows);

// Of a matrix that is square on each rank. Collective.
RankRows transposeRankRows(Device& host, const RankRows& matrix);

}  // namespace pipegpu
