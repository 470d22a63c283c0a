#include "support/lattice.hpp"

#include <algorithm>
#include <cmath>

namespace pipegpu::test {
namespace {

Box coarsened(Box fine) {
  for (PetscInt& length : fine.size) length = (length + 1) / 2;
  return fine;
}

// Bit `axis` of a corner's number says at which end of that axis it lies.
Node cornerOf(Node origin, int corner, int sign = 1) {
  for (int axis = 0; axis < 3; ++axis) origin[axis] += sign * (corner >> axis & 1);
  return origin;
}

OwnedMat interpolationTo(Box fine, PetscInt fields, PetscInt localRows, MPI_Comm comm) {
  const Box coarse = coarsened(fine);
  PetscInt columns = coarse.count() * fields, localColumns = PETSC_DECIDE, first = 0, end = 0;
  check(PetscSplitOwnershipBlock(comm, fields, &localColumns, &columns));
  OwnedMat made;
  check(MatCreate(comm, made.address()));
  check(MatSetSizes(made, localRows, localColumns, fine.count() * fields, columns));
  check(MatSetBlockSizes(made, fields, fields));
  check(MatSetType(made, MATAIJ));
  check(MatSeqAIJSetPreallocation(made, 8, nullptr));
  check(MatMPIAIJSetPreallocation(made, 8, nullptr, 8, nullptr));
  check(MatGetOwnershipRange(made, &first, &end));
  for (PetscInt row = first; row < end; ++row) {
    for (int corner = 0; corner < 8; ++corner) {
      Node node = cornerOf(fine.nodeAt(row / fields), corner);
      for (int axis = 0; axis < 3; ++axis)
        node[axis] = std::min(node[axis] / 2, coarse.size[axis] - 1);
      check(
          MatSetValue(made, row, coarse.numberOf(node) * fields + row % fields, 0.125, ADD_VALUES));
    }
  }
  assemble(made);
  return made;
}

}  // namespace

bool Box::holds(Node node) const {
  for (int axis = 0; axis < 3; ++axis) {
    if (node[axis] < 0 || node[axis] >= size[axis]) return false;
  }
  return true;
}

std::vector<Entry> Lattice::row(PetscInt i) const {
  const PetscInt number = i / fields, field = i % fields;
  const Node node = box.nodeAt(number);
  std::vector<Entry> entries(fields);
  for (PetscInt other = 0; other < fields; ++other)
    entries[other] = {number * fields + other, other == field ? shift : 0};
  for (int link = 0; link < (box.size[2] > 1 ? 6 : 4); ++link) {
    const Node next = cornerOf(node, 1 << link / 2, link % 2 == 0 ? -1 : 1);
    const bool isInside = box.holds(next);
    if (!isInside && edges != Edges::fixed && (edges == Edges::free || link > 0)) continue;
    const double phase = 1.7 * static_cast<double>(number + box.numberOf(next));
    const double weight = (1 + variation * std::sin(phase)) *
                          std::min(coefficient(node), coefficient(isInside ? next : node));
    for (PetscInt other = 0; other < fields; ++other) {
      const double value = other == field ? weight * (1 + field) + (link == 0 ? wind : 0)
                                          : weight * 0.3 * std::cos(phase + field + other);
      entries[other].value += value;
      if (isInside) entries.push_back({box.numberOf(next) * fields + other, -value});
    }
  }
  return entries;
}

OwnedMat Lattice::matrix(MPI_Comm comm) const {
  return makeMatrix(rows(), [&](PetscInt i) { return row(i); }, {comm, PETSC_DECIDE, fields});
}

void Lattice::giveLevels(PC multigrid) const {
  Mat finest = nullptr;
  PetscInt level = 0, localRows = 0;
  check(PCGetOperators(multigrid, nullptr, &finest));
  check(MatGetLocalSize(finest, &localRows, nullptr));
  check(PCMGGetLevels(multigrid, &level));
  for (Box fine = box; --level > 0; fine = coarsened(fine)) {
    const OwnedMat interpolation = interpolationTo(fine, fields, localRows, commOf(finest));
    check(PCMGSetInterpolation(multigrid, level, interpolation));
    check(MatGetLocalSize(interpolation, nullptr, &localRows));
  }
}

std::function<double(Node)> inclusions(PetscInt side, double coefficient) {
  return [=](Node node) {
    const auto isWithin = [&](PetscInt at) { return (at + 3 * side / 2) % (2 * side) < side; };
    return isWithin(node[0]) && isWithin(node[1]) && isWithin(node[2] + side / 2) ? coefficient : 1;
  };
}

// By Gauss's rule of two points an axis, for Poisson's ratio 0.3
Bricks::Bricks(Box nodes, std::array<double, 3> sides, bool isClampedAllRound)
    : box_(nodes), isClampedAllRound_(isClampedAllRound) {
  constexpr double lambda = 0.3 / 1.3 / 0.4, mu = 0.5 / 1.3;
  const double weight = sides[0] * sides[1] * sides[2] / 8;
  for (int point = 0; point < 8; ++point) {
    const auto slope = [&](int corner, int along) {
      double product = (corner >> along & 1 ? 1 : -1) / sides[along];
      for (const int axis : {(along + 1) % 3, (along + 2) % 3})
        product *= 0.5 + ((corner ^ point) >> axis & 1 ? -0.5 : 0.5) / std::sqrt(3.0);
      return product;
    };
    for (int pair = 0; pair < 64; ++pair) {
      const int a = pair / 8, b = pair % 8;
      for (int i = 0; i < 3; ++i) {
        for (int j = 0; j < 3; ++j) {
          element_[a][b][i][j] +=
              weight * (lambda * (slope(a, i) * slope(b, j)) + mu * (slope(a, j) * slope(b, i)));
          element_[a][b][i][i] += weight * mu * (slope(a, j) * slope(b, j));
        }
      }
    }
  }
}

std::vector<Entry> Bricks::row(PetscInt i) const {
  std::vector<Entry> entries;
  for (int own = 0; own < 8; ++own) {
    const Node origin = cornerOf(box_.nodeAt(i / 3), own, -1);
    if (origin[2] < 0 || origin[2] + 1 == box_.size[2]) continue;
    if (!isClampedAllRound_ && (origin[1] < 0 || !box_.holds(cornerOf(origin, 7)))) continue;
    for (int corner = 0; corner < 8; ++corner) {
      const Node node = cornerOf(origin, corner);
      for (int j = 0; j < 3 && box_.holds(node); ++j)
        entries.push_back({3 * box_.numberOf(node) + j, element_[own][corner][i % 3][j]});
    }
  }
  return entries;
}

OwnedMat Bricks::matrix() const {
  return makeMatrix(rows(), [&](PetscInt i) { return row(i); },
                    {PETSC_COMM_WORLD, PETSC_DECIDE, 3});
}

}  // namespace pipegpu::test
