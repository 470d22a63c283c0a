// Where pipeamg-gpu learns the nodes of a problem, and the vectors that its matrix nearly
// annihilates.
#pragma once

#include <vector>

#include "petsc/objects.hpp"
#include "preconditioners/multigrid/interpolation.hpp"

namespace pipegpu {

// As PCSetCoordinates() gives them: for each node, or for each row
struct Coordinates {
  int dimensions = 0;
  std::vector<Real> values;
};

// That of Pmat, of Amat, or of the first field of a DM; or null
MatNullSpace nearNullSpaceOf(PC pc, Mat matrix);

// The first MAX_NODE_ROWS of the given vectors. Without those, the rigid-body modes if each node
// has a row for each axis, and otherwise a constant for each of its rows.
NearNullSpace readNearNullSpace(MatNullSpace given, const Coordinates& coordinates, int rows,
                                int blockSize);

// Those that PCSetCoordinates() has given a GAMG that is not yet set up; else there are none.
NearNullSpace modesOfGamg(PC pc);

// Fields whose rows must not share an aggregate
struct FieldsApart {
  int count = 1;
  std::vector<int> ofRow;
};
// The faces of a staggered grid, or the rows of blocks that are coupled without symmetry. There
// are none if a near-null space is given. Collective.
FieldsApart findFieldsApart(PC pc, Mat matrix);

// The Mat's block size, or else 3 or 2 if this rank's rows come in such nodes; 0 if it has no rows.
int rowsOfNode(Mat matrix);

}  // namespace pipegpu
