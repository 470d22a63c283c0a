// pipeamg-gpu on kinds of problem that need more than plain smoothed aggregation.
#include <petscdmshell.h>
#include <petscdmstag.h>

#include <cmath>

#include "ksp/elliptic.hpp"
#include "ksp/fixture.hpp"
#include "support/lattice.hpp"

namespace pipegpu::test {
namespace {

class DefaultAmg : public testing::Test {
 protected:
  void SetUp() override {
    if (!doublePrecision) GTEST_SKIP() << "these systems are beyond single precision";
  }

  static Solver solverFor(Mat matrix) {
    return {matrix,
            cg.options() + "-pc_type pipeamg-gpu -ksp_norm_type unpreconditioned -ksp_max_it 400"};
  }
  static PetscInt stepsOf(const Solver& solver, Mat matrix) {
    const Outcome outcome =
        solver.solve(makeVector(matrix, [](PetscInt i) { return 1 + wave(i); }));
    EXPECT_TRUE(outcome.converged());
    return outcome.iterations;
  }
  static PetscInt stepsAfresh(Mat matrix) { return stepsOf(solverFor(matrix), matrix); }
};

// Squares of this side and coefficient, with gaps between them
OwnedMat withStiffSquares(PetscInt side, int square, int gap, double coefficient) {
  const auto isStiff = [=](double at) {
    return static_cast<int>(std::floor(at * static_cast<double>(side) + gap)) % (square + gap) >=
           gap;
  };
  const auto diffusion = [=](double x, double y) {
    const double value = isStiff(x) && isStiff(y) ? coefficient : 1;
    return std::array{value, value};
  };
  return Membrane{side, Membrane::Edge::eliminated, diffusion}.matrix();
}

TEST_F(DefaultAmg, ManyStiffInclusions) {
  for (const auto& [side, square, gap] :
       {std::tuple{128, 10, 6}, {250, 10, 6}, {150, 7, 3}, {200, 23, 9}})
    EXPECT_LE(stepsAfresh(withStiffSquares(side, square, gap, 1e4)), 20) << side;
  Lattice cells = {{{160, 160, 1}}};
  cells.coefficient = inclusions(8, 1e4);
  EXPECT_LE(stepsAfresh(cells.matrix()), 20);
}

// One square in 35 also resists a twist, as the four corners of a flat tetrahedron do. With `skew`
// the matrix is not symmetric.
OwnedMat withSlivers(double stiffness, double skew = 0) {
  constexpr PetscInt side = 140;
  const Lattice lattice = {{{side, side, 1}}};
  return makeMatrix(lattice.rows(), [&](PetscInt i) {
    std::vector<Entry> row = lattice.row(i);
    const PetscInt x = i % side % 7, y = i / side % 5, first = i - x - y * side;
    const double weight = stiffness * (1.5 + wave(first)) * ((x + y) % 2 == 0 ? 1 : -1);
    for (PetscInt corner = 0; x < 2 && y < 2 && corner < 4; ++corner) {
      const PetscInt column = first + corner % 2 + corner / 2 * side;
      row.push_back({column, (corner % 3 == 0 ? weight : -weight) + (column > i ? -skew : 0) +
                                 (column < i ? skew : 0)});
    }
    return row;
  });
}

TEST_F(DefaultAmg, Slivers) {
  const OwnedMat matrix = withSlivers(1e2);
  const Solver solver = solverFor(matrix);
  for (const double stiffness : {1e2, 2e2, 1e4, 1e7, 0.0, 3e1}) {
    check(MatCopy(withSlivers(stiffness), matrix, SAME_NONZERO_PATTERN));
    EXPECT_LE(stepsOf(solver, matrix), 22) << stiffness;
  }
}

void expectExactTranspose(Mat matrix) {
  const Solver solver(matrix, gmres.options() + "-pc_type pipeamg-gpu");
  const OwnedVec u = makeVector(matrix, wave), mu = copyOf(u), mv = copyOf(u),
                 v = makeVector(matrix, [](PetscInt i) { return wave(3 * i + 1); });
  PetscScalar left = 0, right = 0;
  check(KSPSetUp(solver));
  check(PCApply(solver.pc(), u, mu));
  check(PCApplyTranspose(solver.pc(), v, mv));
  check(VecDot(v, mu, &left));
  check(VecDot(mv, u, &right));
  EXPECT_NEAR(left, right, 1e-8 * std::abs(left));  // the levels are floats
}

TEST_F(DefaultAmg, SliversAreTransposedWithTheRest) { expectExactTranspose(withSlivers(1e2, 0.5)); }

// Triangles whose diagonals are weak, but lie beside two strong sides
TEST_F(DefaultAmg, DetoursMakeAggregatesLarger) {
  constexpr PetscInt side = 120;
  const Lattice lattice = {{{side, side, 1}}};
  const auto gridComplexity = [&](double diagonal) {
    const OwnedMat matrix = makeMatrix(lattice.rows(), [&](PetscInt i) {
      std::vector<Entry> row = lattice.row(i);
      row.push_back({i, 2 * diagonal});
      if (i % side > 0 && i > side) row.push_back({i - side - 1, -diagonal});
      if (i % side < side - 1 && i + side < lattice.rows())
        row.push_back({i + side + 1, -diagonal});
      return row;
    });
    const Solver solver = solverFor(matrix);
    EXPECT_LE(stepsOf(solver, matrix), 14) << diagonal;
    const std::string view = viewOf(solver), label = "complexity: grid ";
    return std::stod(view.substr(view.find(label) + label.size()));
  };
  EXPECT_NEAR(gridComplexity(0.2), gridComplexity(1), 0.01);
  EXPECT_GT(gridComplexity(0.05), gridComplexity(1) + 0.02);
}

// Its small entries are fill, but also all that there is of a weak direction or of a soft gap.
TEST_F(DefaultAmg, ThinnedLevelStillSolvesAndIsTransposedExactly) {
  Lattice lattice = {{{40, 40, 40}}};
  const OwnedMat matrix = lattice.matrix();
  const Solver solver = solverFor(matrix);
  for (const auto& [contrast, mostSteps] : {std::pair{1.0, 13}, {2.0, 14}, {1e4, 20}}) {
    lattice.coefficient = inclusions(8, contrast);
    check(MatCopy(lattice.matrix(), matrix, SAME_NONZERO_PATTERN));
    EXPECT_LE(stepsOf(solver, matrix), mostSteps) << contrast;
    EXPECT_TRUE(contains(viewOf(solver), "thins the second level")) << contrast;
  }
  lattice.wind = 0.1;
  expectExactTranspose(lattice.matrix());
}

// Threads take runs of rows from each other in one this large.
TEST_F(DefaultAmg, ThreadsChangeNoBitOfALargeHierarchy) {
  const OwnedMat matrix = Lattice{{{300, 300, 1}}, Lattice::Edges::fixed, 0.8}.matrix();
  const OwnedVec b = makeVector(matrix, wave);
  const auto cycleWith = [&](const std::string& more) {
    return localValues(Solver(matrix, "-ksp_type preonly -pc_type pipeamg-gpu " + more).solve(b).x);
  };
  EXPECT_EQ(cycleWith("-pipegpu_threads 1"), cycleWith(""));
  EXPECT_LE(stepsAfresh(matrix), 15);
}

// The Galerkin products take another way once they have been repeated a few times.
TEST_F(DefaultAmg, CycleFollowsTheValuesThroughALongRun) {
  const OwnedMat matrix = withStiffSquares(100, 10, 6, 10);
  const Solver solver = solverFor(matrix);
  const OwnedVec b = makeVector(matrix, wave), first = copyOf(b), later = copyOf(b);
  check(PCApply(solver.pc(), b, first));
  for (int turn = 1; turn <= 12; ++turn) {
    check(MatScale(matrix, 4));
    check(VecScale(b, 4));
    check(PCApply(solver.pc(), b, later));
    EXPECT_LE(relativeDistance(later, first), 1e-5) << turn;
  }
  EXPECT_TRUE(contains(viewOf(solver), "coarsened in 1 of 13 set-ups"));
}

TEST_F(DefaultAmg, KeptHierarchyFollowsAGrowingTimeStep) {
  const auto matrixFor = [](double step) {
    return Lattice{{{200, 200, 1}}, Lattice::Edges::fixed, 0, 1 / step}.matrix();
  };
  const OwnedMat matrix = matrixFor(1);
  const Solver solver = solverFor(matrix);
  for (int decades = -1; decades <= 5; ++decades) {
    check(MatCopy(matrixFor(std::pow(10.0, decades)), matrix, SAME_NONZERO_PATTERN));
    EXPECT_LE(stepsOf(solver, matrix), stepsAfresh(matrix) + 3) << decades;
  }
}

TEST_F(DefaultAmg, KeptHierarchyFollowsAGrowingContrast) {
  const OwnedMat matrix = withStiffSquares(128, 10, 6, 1);
  const Solver solver = solverFor(matrix);
  for (const double contrast : {3.0, 1e1, 1e2, 1e4, 1e6}) {
    check(MatCopy(withStiffSquares(128, 10, 6, contrast), matrix, SAME_NONZERO_PATTERN));
    EXPECT_LE(stepsOf(solver, matrix), 3 * stepsAfresh(matrix) / 2) << contrast;
  }
}

TEST_F(DefaultAmg, StrongLinksBetweenRanks) {
  const Lattice layer = {{{100, 100, 1}}};
  for (const double tie : {10.0, 1e3}) {
    const OwnedMat matrix = makeMatrix(2 * layer.rows(), [&](PetscInt i) {
      const PetscInt own = i % layer.rows();
      std::vector<Entry> row = layer.row(own);
      for (Entry& entry : row) entry.column += i - own;
      row.insert(row.end(), {{i, tie}, {(i + layer.rows()) % (2 * layer.rows()), -tie}});
      return row;
    });
    EXPECT_LE(stepsAfresh(matrix), 20) << tie;
  }
}

TEST_F(DefaultAmg, DominantMassNeedsNoCoarseLevel) {
  const OwnedMat matrix = Lattice{{{30, 30, 30}}, Lattice::Edges::fixed, 0.2, 3}.matrix();
  const Solver solver = solverFor(matrix);
  EXPECT_LE(stepsOf(solver, matrix), 12);
  EXPECT_TRUE(contains(viewOf(solver), " 1 level;"));
}

TEST_F(DefaultAmg, ReusedHierarchyNoticesThatItHasGoneBad) {
  const OwnedMat matrix = Lattice{{{150, 150, 1}}}.matrix();
  const Solver solver = solverFor(matrix);
  const PetscInt fresh = stepsOf(solver, matrix);
  check(KSPSetReusePreconditioner(solver, PETSC_TRUE));
  for (PetscInt solve = 0; solve < 6; ++solve) {
    std::vector<PetscInt> fixed;
    for (PetscInt row = 17 * solve; rankOf() == 0 && row < 150 * 150; row += 101)
      fixed.push_back(row);
    check(MatZeroRowsColumns(matrix, static_cast<PetscInt>(fixed.size()), fixed.data(), 1, nullptr,
                             nullptr));
    EXPECT_LE(stepsOf(solver, matrix), solve < 2 ? 100 : fresh + 2) << solve;
  }
}

TEST_F(DefaultAmg, RowsThatAreDividedByTheirDiagonal) {
  Lattice lattice = {{{128, 128, 1}}};
  lattice.coefficient = [](Node at) {
    return std::exp(4 * std::sin(static_cast<double>(at[0] * at[0] + 7 * at[0] * at[1] + at[1])));
  };
  const OwnedMat symmetric = lattice.matrix(), matrix = lattice.matrix();
  const OwnedVec scales = makeVector(matrix), b = makeVector(matrix, wave);
  check(MatGetDiagonal(matrix, scales));
  check(VecReciprocal(scales));
  check(MatDiagonalScale(matrix, scales, nullptr));
  const std::string options = gmres.options() + "-pc_type pipeamg-gpu -ksp_max_it 100";
  const PetscInt plain = Solver(symmetric, options).solve(b).iterations;
  const Solver solver(matrix, options);
  for (const Direction direction :
       {Direction::Forward, Direction::Transposed, Direction::Forward}) {
    const Outcome outcome = solver.solve(b, nullptr, direction);
    EXPECT_TRUE(outcome.converged());
    EXPECT_LE(outcome.iterations, plain + plain / 2);
    check(MatDiagonalScale(matrix, scales, nullptr));
  }
}

// Interior penalties along one axis, between Legendre's polynomials p of cell 0 and q of this one
double penaltyEntry(int p, int q, int cell) {
  constexpr double penalty = 18, stiffness[] = {0, 4, 12};
  const auto value = [](int n, int side) { return n == 1 ? side : 1; };
  const auto slope = [](int n, int side) { return n == 2 ? 6 * side : 2 * n; };
  double sum = cell == 0 && p == q ? stiffness[p] : 0;
  for (const int side : {-1, 1}) {
    if (cell == -side) continue;
    const int facing = cell == 0 ? side : -side;
    const double own = side * value(p, side), other = facing * value(q, facing);
    sum += penalty * own * other - (slope(p, side) * other + slope(q, facing) * own) / 2;
  }
  return sum;
}

TEST_F(DefaultAmg, LargeBlocksOfAModalBasis) {
  constexpr PetscInt side = 40;
  const auto formula = [&](PetscInt i) {
    const int p[] = {static_cast<int>(i % 3), static_cast<int>(i / 3 % 3)};
    const PetscInt at[] = {i / 9 % side, i / 9 / side};
    std::vector<Entry> row;
    for (const int axis : {0, 1}) {
      for (int cell = at[axis] > 0 ? -1 : 0; cell <= (at[axis] + 1 < side ? 1 : 0); ++cell) {
        for (int q = 0; q < 3; ++q) {
          row.push_back({i + 9 * cell * (axis ? side : 1) + (q - p[axis]) * (axis ? 3 : 1),
                         penaltyEntry(p[axis], q, cell) / (2 * p[1 - axis] + 1)});
        }
      }
    }
    return row;
  };
  const OwnedMat matrix = makeMatrix(9 * side * side, formula, {PETSC_COMM_WORLD, PETSC_DECIDE, 9});
  const Solver gamg(matrix, "-ksp_type cg -pc_type gamg -ksp_norm_type unpreconditioned");
  EXPECT_LE(stepsAfresh(matrix), 2 * stepsOf(gamg, matrix));
}

// The second field is the first's derivative, and is tied to it far more strongly at the walls.
TEST_F(DefaultAmg, FieldsThatAreCoupledWithoutSymmetry) {
  constexpr PetscInt side = 80;
  const Lattice lattice = {{{side, side, 1}}};
  const auto formula = [&](PetscInt i) {
    const PetscInt node = i / 2, y = node / side;
    if (i % 2 == 1 && y == 0) return std::vector<Entry>{{i, 1}, {i - 1 + 2 * side, side}};
    std::vector<Entry> row = lattice.row(node);
    for (Entry& entry : row) entry.column = 2 * entry.column + i % 2;
    if (i % 2 == 0)
      row.insert(row.end(), {{i + 1 + 2 * side, -0.5 / side}, {i + 1 - 2 * side, 0.5 / side}});
    return row;
  };
  const OwnedMat matrix = makeMatrix(2 * side * side, formula, {PETSC_COMM_WORLD, PETSC_DECIDE, 2});
  const Solver solver(matrix, gmres.options() + "-pc_type pipeamg-gpu -ksp_max_it 100");
  EXPECT_LE(stepsOf(solver, matrix), 30);
  check(MatScale(matrix, 2));
  EXPECT_LE(stepsOf(solver, matrix), 30);
  EXPECT_TRUE(contains(viewOf(solver), "each is taken by itself"));
}

// Viscous flow with walls just beyond the grid, from its energy |grad u|^2 + (div u)^2
TEST_F(DefaultAmg, StaggeredVelocities) {
  constexpr PetscInt side = 90;
  DM dm = nullptr;
  OwnedMat matrix;
  PetscInt first[2] = {}, count[2] = {}, extra[2] = {};
  check(DMStagCreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, side, side,
                       PETSC_DECIDE, PETSC_DECIDE, 0, 1, 0, DMSTAG_STENCIL_BOX, 1, nullptr, nullptr,
                       &dm));
  check(DMSetUp(dm));
  check(DMCreateMatrix(dm, matrix.address()));
  check(DMStagGetCorners(dm, &first[0], &first[1], nullptr, &count[0], &count[1], nullptr,
                         &extra[0], &extra[1], nullptr));
  const auto addSquareOf = [&](const std::vector<DMStagStencil>& faces,
                               const std::vector<PetscScalar>& signs) {
    std::vector<PetscScalar> values;
    for (const PetscScalar left : signs) {
      for (const PetscScalar right : signs) values.push_back(left * right);
    }
    const auto size = static_cast<PetscInt>(faces.size());
    check(DMStagMatSetValuesStencil(dm, matrix, size, faces.data(), size, faces.data(),
                                    values.data(), ADD_VALUES));
  };
  for (PetscInt cell = 0; cell < count[0] * count[1]; ++cell) {
    const PetscInt i = first[0] + cell % count[0], j = first[1] + cell / count[0];
    const DMStagStencil left = {DMSTAG_LEFT, i, j, 0, 0}, right = {DMSTAG_RIGHT, i, j, 0, 0},
                        down = {DMSTAG_DOWN, i, j, 0, 0}, up = {DMSTAG_UP, i, j, 0, 0};
    addSquareOf({left, right, down, up}, {-1, 1, -1, 1});
    addSquareOf({left, right}, {-1, 1});
    addSquareOf({down, up}, {-1, 1});
    addSquareOf({left, {DMSTAG_LEFT, i, std::max<PetscInt>(j - 1, 0), 0, 0}},
                {1, j > 0 ? -1.0f : 0.0f});
    addSquareOf({down, {DMSTAG_DOWN, std::max<PetscInt>(i - 1, 0), j, 0, 0}},
                {1, i > 0 ? -1.0f : 0.0f});
  }
  assemble(matrix);
  check(DMDestroy(&dm));
  EXPECT_LE(stepsAfresh(matrix), 30);
}

TEST_F(DefaultAmg, ViewNamesWhatItDoesNotSuit) {
  const auto viewFor = [](const Lattice& lattice) {
    const OwnedMat matrix = lattice.matrix();
    const Solver solver(matrix, gmres.options() + "-pc_type pipeamg-gpu");
    check(KSPSetUp(solver));
    return viewOf(solver);
  };
  const Box box = {{60, 60, 1}};
  EXPECT_FALSE(contains(viewFor({box}), "warning"));
  EXPECT_TRUE(contains(viewFor({box, Lattice::Edges::fixed, 0, 0, 1, 100}), "strong convection"));
  EXPECT_TRUE(contains(viewFor({box, Lattice::Edges::fixed, 0, -0.1}), "indefinite"));
}

class DefaultAmgOnABeam : public DefaultAmg {
 protected:
  const Box nodes = {{60, 5, 6}};
  const Bricks bricks = {nodes, {1, 1, 1}};
  const OwnedMat matrix = bricks.matrix();
  const OwnedVec points =
      makeVector(matrix, [this](PetscInt i) { return nodes.nodeAt(i / 3)[i % 3]; });

  OwnedNullSpace modes() const {
    OwnedNullSpace made;
    check(MatNullSpaceCreateRigidBody(points, made.address()));
    return made;
  }
  PetscInt stepsWithModes() const {
    const OwnedMat informed = bricks.matrix();
    check(MatSetNearNullSpace(informed, modes()));
    return stepsAfresh(informed);
  }
};

TEST_F(DefaultAmgOnABeam, ModesComeFromCoordinates) {
  const Solver solver = solverFor(matrix);
  std::vector<PetscReal> values = localValues(points);
  check(PCSetCoordinates(solver.pc(), 3, static_cast<PetscInt>(values.size() / 3), values.data()));
  EXPECT_NEAR(stepsOf(solver, matrix), stepsWithModes(), 1);
  EXPECT_GT(stepsAfresh(matrix), 2 * stepsWithModes());
}

TEST_F(DefaultAmgOnABeam, ModesComeFromTheFieldOfADm) {
  DM dm = nullptr;
  PetscContainer field = nullptr;
  check(DMShellCreate(PETSC_COMM_WORLD, &dm));
  check(PetscContainerCreate(PETSC_COMM_WORLD, &field));
  check(
      PetscObjectCompose(reinterpret_cast<PetscObject>(field), "nearnullspace", modes().object()));
  check(DMSetField(dm, 0, nullptr, reinterpret_cast<PetscObject>(field)));
  check(MatSetDM(matrix, dm));
  check(PetscContainerDestroy(&field));
  check(DMDestroy(&dm));
  EXPECT_EQ(stepsAfresh(matrix), stepsWithModes());
}

TEST_F(DefaultAmgOnABeam, NodesNeedNotBeDeclared) {
  const OwnedMat scalar = makeMatrix(bricks.rows(), [&](PetscInt i) { return bricks.row(i); });
  EXPECT_EQ(stepsAfresh(scalar), stepsAfresh(matrix));
}

}  // namespace
}  // namespace pipegpu::test
