#pragma once

#include "preconditioners/multigrid/level_matrix.hpp"
#include "preconditioners/multigrid/ranks.hpp"

namespace pipegpu {

// A rank's part of a distributed matrix on a device, and what its exchange needs there.
struct LevelOperator {
  // Where the ghosts are: among the columns, to be fetched before a product, or among the rows, to
  // be added to their owners' after it
  enum class Ghosts { columns, rows };

  LevelOperator(Device& device, Device& host, const BlockView& pattern,
                std::shared_ptr<const Neighbours> others, Ghosts where = Ghosts::columns);

  // The entries of a ghost
  int width() const {
    return ghosts == Ghosts::columns ? local.shape().width : local.shape().height;
  }
  // Of the vector that has ghosts, without them and with them
  int ownLength() const { return neighbours->ownCount() * width(); }
  int fullLength() const { return ownLength() + neighbours->ghostCount() * width(); }

  LevelMatrix local;
  std::shared_ptr<const Neighbours> neighbours;
  Ghosts ghosts;
  // Ones that pick the boundary out of a vector, or add it to one. None if there is no exchange.
  std::optional<LevelMatrix> boundary;
};

}  // namespace pipegpu
