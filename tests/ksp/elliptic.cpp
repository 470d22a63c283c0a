#include "ksp/elliptic.hpp"

#include "systems/systems.hpp"

namespace pipegpu::test {

std::vector<Entry> Membrane::row(PetscInt i) const {
  const PetscInt x = i % side, y = i / side;
  const auto isInside = [&](PetscInt u, PetscInt v) {
    return u >= 0 && v >= 0 && u < side && v < side;
  };
  const bool isOnEdge = !isInside(x - 1, y - 1) || !isInside(x + 1, y + 1);
  if (isOnEdge && edge == Edge::unitRows) return {{i, 1}};
  std::vector<Entry> entries;
  const auto add = [&](PetscInt u, PetscInt v, double value) {
    if (isInside(u, v)) entries.push_back({v * side + u, value});
  };
  for (const int dx : {-1, 1}) {
    for (const int dy : {-1, 1}) {
      if (edge != Edge::eliminated && !isInside(x + dx, y + dy)) continue;
      const auto [a, b] = diffusion((x + 0.5 * dx) / side, (y + 0.5 * dy) / side);
      add(x, y, (a + b) / 3);
      add(x + dx, y, b / 6 - a / 3);
      add(x, y + dy, a / 6 - b / 3);
      add(x + dx, y + dy, -(a + b) / 6);
    }
  }
  if (isOnEdge && edge == Edge::penalty) add(x, y, 1e30);
  add(x + 1, y, wind / 2);
  add(x - 1, y, -wind / 2);
  return entries;
}

OwnedMat Membrane::matrix(const Distribution& where) const {
  OwnedMat made = makeMatrix(
      side * side, [&](PetscInt i) { return row(i); }, where);
  if (edge != Edge::free) return made;
  OwnedNullSpace constants;
  check(MatNullSpaceCreate(where.comm, PETSC_TRUE, 0, nullptr, constants.address()));
  check(MatSetNullSpace(made, constants));
  return made;
}

System elasticSystem(PetscInt side) {
  OwnedMat matrix;
  check(systems::createElasticity3d(PETSC_COMM_WORLD, side, matrix.address()));
  check(systems::setRigidBodyModes(matrix, side));
  return {std::move(matrix), wave};
}

}  // namespace pipegpu::test
