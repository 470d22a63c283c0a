#include "differential/sized_system.hpp"

#include <cmath>

#include "support/tolerances.hpp"

namespace pipegpu::differential {

using namespace test;

// Each axis has 4n + 1 nodes, for three levels of geometric multigrid.
SizedSystem::SizedSystem(const Case& drawn, Random& random, MPI_Comm comm)
    : family_(drawn.family()), comm_(comm) {
  const bool isSolid = family_ == Family::elasticity;
  const int axes = isSolid ? 3 : 2 + drawn[Field::dimensions];
  lattice_.fields = isSolid ? 3 : drawn.blockSize();
  // The sizes are a rank's, and count the entries of a five-point stencil.
  const double entriesOfNode = isSolid ? 200 : (2.0 * axes + 1) * std::pow(lattice_.fields, 2);
  const double nodes = 5 * std::stod(nameOf(Field::size, drawn[Field::size])) * drawn.ranks() *
                       random.between(1, 1.3) / entriesOfNode;
  lattice_.box.size = {1, 1, 1};
  double left = nodes;
  for (int axis = 0; axis < axes; ++axis) {
    const double length =
        std::pow(left, 1.0 / (axes - axis)) * (axis == 0 ? random.between(0.8, 1.6) : 1);
    lattice_.box.size[axis] = 4 * std::max<PetscInt>(std::lround(length / 4), 1) + 1;
    left /= static_cast<double>(lattice_.box.size[axis]);
  }

  lattice_.edges = family_ == Family::floating ? Lattice::Edges::free
                   : random.below(3) == 0      ? Lattice::Edges::oneFixed
                                               : Lattice::Edges::fixed;
  lattice_.variation = random.below(3) == 0 ? 0 : 0.2;
  // The larger a system, the more its diagonal must help it to converge within the limit.
  const double leastShift = drawn[Field::size] >= 3 ? -1.5 : -4;
  if (family_ != Family::floating && (drawn[Field::size] >= 3 || random.below(2) == 0))
    lattice_.shift = std::pow(10.0, random.between(leastShift, 0.5));
  if (family_ == Family::convection) lattice_.wind = random.between(0.05, 2);
  if (family_ == Family::inclusions) contrast_ = std::pow(10.0, random.below(3));
  inclusionSide_ = std::max<PetscInt>(2, lattice_.box.size[1] / (4 + 2 * random.below(3)));
  if (isSolid) bricks_.emplace(lattice_.box, std::array{1.0, 1.0, random.between(0.3, 1)});
}

OwnedMat SizedSystem::matrix() const {
  Lattice lattice = lattice_;
  if (contrast_ != 1) lattice.coefficient = inclusions(inclusionSide_, contrast_);
  const PetscInt last = lattice.rows() - 1;
  const auto formula = [&](PetscInt i) {
    std::vector<Entry> row = bricks_ ? bricks_->row(i) : lattice.row(i);
    if (addedDiagonal_ != 0) row.push_back({i, addedDiagonal_ * static_cast<double>(1 + i % 3)});
    if (farLink_ != 0 && (i == 0 || i == last))
      row.insert(row.end(), {{i, farLink_}, {last - i, -farLink_}});
    for (Entry& entry : row) entry.value *= scale_;
    return row;
  };
  return makeMatrix(last + 1, formula, {comm_, PETSC_DECIDE, lattice.fields});
}

// A smooth one has a large solution, and so shows most what a solver gets wrong.
OwnedVec SizedSystem::rightHandSide(Mat matrix, Random& random) const {
  const bool isSmooth = family_ != Family::floating && random.below(2) == 0;
  const double frequency = random.between(0.001, 2);
  OwnedVec b = makeVector(matrix, [&](PetscInt i) {
    return isSmooth ? 1 : 0.3 + std::sin(frequency * static_cast<double>(i));
  });
  if (family_ != Family::floating) return b;
  PetscScalar sum = 0;
  check(VecSum(b, &sum));
  check(VecShift(b, -sum / static_cast<PetscReal>(lattice_.rows())));
  return b;
}

bool SizedSystem::change(Change kind, Random& random) {
  const double amount = random.between(0.5, 2);
  if (kind == Change::rightHandSide) return false;
  if (kind == Change::newNonzero) {
    farLink_ += amount;
  } else if (kind == Change::contrast && !bricks_) {
    contrast_ *= doublePrecision ? 1e4 : 4;
  } else if (kind == Change::scale || family_ == Family::floating) {
    scale_ *= amount;
  } else {
    addedDiagonal_ += 0.01 * amount;
  }
  return true;
}

}  // namespace pipegpu::differential
