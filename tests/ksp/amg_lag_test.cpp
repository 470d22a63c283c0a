// pipeamg-gpu keeps its levels for new values that are near theirs, and only for those.
#include <cmath>

#include "ksp/elliptic.hpp"
#include "ksp/fixture.hpp"
#include "support/lattice.hpp"

namespace pipegpu::test {
namespace {

using Edges = Lattice::Edges;

// A solver that has solved once, and whose matrix takes new values
class Sequence {
 public:
  explicit Sequence(OwnedMat first, const std::string& more = "")
      : matrix_(std::move(first)), options_(cg.options() + amg + more), solver_(matrix_, options_) {
    solve();
  }

  // Sets it up for these, and returns whether it kept its levels.
  bool lagsFor(Mat values) {
    const int before = lags();
    check(MatCopy(values, matrix_, SAME_NONZERO_PATTERN));
    check(KSPSetUp(solver_));
    check(PCSetUp(solver_.pc()));
    return lags() > before;
  }
  PetscInt solve(Direction direction = Direction::Forward) const {
    return stepsOf(solver_, direction);
  }
  PetscInt solveAfresh() const { return stepsOf({matrix_, options_}, Direction::Forward); }
  OwnedVec cycle() const {
    const OwnedVec b = makeVector(matrix_, wave);
    OwnedVec x = copyOf(b);
    check(PCApply(solver_.pc(), b, x));
    return x;
  }
  const Solver& solver() const { return solver_; }

 private:
  static constexpr const char* amg =
      "-pc_type pipeamg-gpu -ksp_norm_type unpreconditioned -ksp_max_it 100 ";

  int lags() const {
    const std::string view = viewOf(solver_), label = "kept its levels as they were in ";
    return contains(view, label) ? std::stoi(view.substr(view.find(label) + label.size())) : 0;
  }
  PetscInt stepsOf(const Solver& solver, Direction direction) const {
    const OwnedVec x = makeVector(matrix_, wave), b = copyOf(x);
    check(MatMult(matrix_, x, b));
    const Outcome outcome = solver.solve(b, nullptr, direction);
    EXPECT_TRUE(outcome.converged());
    EXPECT_LE(outcome.trueResidual, 100 * solveTolerance);
    return outcome.iterations;
  }

  OwnedMat matrix_;
  std::string options_;
  Solver solver_;
};

OwnedMat times(double factor, OwnedMat matrix) {
  check(MatScale(matrix, static_cast<PetscScalar>(factor)));
  return matrix;
}

// The coefficient varies by this share.
OwnedMat rippled(PetscInt side, double share) {
  Lattice lattice = {{{side, side, 1}}};
  lattice.coefficient = [=](Node at) { return 1 + share * std::sin(0.2 * (at[0] + 2 * at[1])); };
  return lattice.matrix();
}

TEST(AmgLag, CycleFollowsACommonFactor) {
  Sequence sequence(rippled(30, 0));
  const OwnedVec expected = sequence.cycle();
  check(VecScale(expected, 1 / 3.0));
  EXPECT_TRUE(sequence.lagsFor(times(3, rippled(30, 0))));
  EXPECT_LE(relativeDistance(sequence.cycle(), expected), 10 * roundingTolerance);
  EXPECT_EQ(sequence.solve(), sequence.solveAfresh());
}

// That cycle must be copied from the matrix, and would mix old values with new ones.
TEST(AmgLag, FirstTransposedSolveRenewsTheLevels) {
  Sequence sequence(rippled(30, 0));
  EXPECT_TRUE(sequence.lagsFor(times(3, rippled(30, 0.02))));
  EXPECT_LE(sequence.solve(Direction::Transposed), sequence.solveAfresh());
  EXPECT_TRUE(sequence.lagsFor(rippled(30, 0.02)));
  EXPECT_LE(sequence.solve(Direction::Transposed), sequence.solveAfresh());
}

class DefaultLag : public testing::Test {
 protected:
  void SetUp() override {
    if (!doublePrecision) GTEST_SKIP() << "these systems are beyond single precision";
  }
};

TEST_F(DefaultLag, SlowDriftRenewsTheLevelsNowAndThen) {
  for (const PetscInt side : {60, 320}) {  // the second has halves, also on two ranks
    Sequence sequence(rippled(side, 0));
    const PetscInt fresh = sequence.solveAfresh();
    int lags = 0;
    for (int step = 1; step <= 12; ++step) {
      lags += sequence.lagsFor(times(std::pow(1.3, step), rippled(side, 0.03 * step)));
      EXPECT_LE(sequence.solve(), fresh + 3) << side << " " << step;
    }
    EXPECT_GE(lags, 8) << side;
    EXPECT_LE(lags, 11) << side;
  }
}

TEST_F(DefaultLag, BlocksLagToo) {
  const auto matrixFor = [](double depth) { return Bricks({{12, 8, 8}}, {1, 1, depth}).matrix(); };
  Sequence sequence(matrixFor(1));
  EXPECT_TRUE(sequence.lagsFor(matrixFor(1.01)));
  EXPECT_LE(sequence.solve(), sequence.solveAfresh() + 2);
  EXPECT_FALSE(sequence.lagsFor(matrixFor(1.5)));
}

// None of these moves a diagonal entry by a hundredth.
TEST_F(DefaultLag, ChangesThatOnlySmoothModesFeelRenewTheLevels) {
  const auto shifted = [](Edges edges) {
    return [=](double shift) { return Lattice{{{100, 100, 1}}, edges, 0, shift}.matrix(); };
  };
  const auto layered = [](double across) {
    return Membrane{60, Membrane::Edge::eliminated,
                    [=](double, double) {
                      return std::array{1.0, across};
                    }}
        .matrix();
  };
  // A square that only these links hold
  const auto insulated = [](double link) {
    const Lattice lattice = {{{100, 100, 1}}};
    const auto isInside = [](PetscInt i) { return i % 100 / 20 == 2 && i / 100 / 20 == 1; };
    return makeMatrix(lattice.rows(), [&](PetscInt i) {
      std::vector<Entry> row = lattice.row(i);
      for (const Entry& entry : lattice.row(i)) {
        if (isInside(entry.column) != isInside(i))
          row.insert(row.end(), {{entry.column, 1 - link}, {i, link - 1}});
      }
      return row;
    });
  };
  const std::tuple<std::function<OwnedMat(double)>, double, double> changes[] = {
      {shifted(Edges::fixed), 0, 0.01},
      {shifted(Edges::fixed), 0.01, 0.001},
      {shifted(Edges::free), 1e-5, 1e-8},
      {shifted(Edges::free), 0, 1e-8},
      {layered, 1e-3, 4e-3},
      {layered, 1e-3, 1e-4},
      {insulated, 1e-3, 1e-7}};
  for (const auto& [matrixFor, before, after] : changes) {
    Sequence sequence(matrixFor(before));
    EXPECT_TRUE(sequence.lagsFor(times(1.1, matrixFor(1.01 * before)))) << before << " " << after;
    sequence.solve();
    EXPECT_FALSE(sequence.lagsFor(matrixFor(after))) << before << " " << after;
  }
}

TEST_F(DefaultLag, OneRowOnOneRankRenewsTheLevels) {
  const Membrane membrane = {40, Membrane::Edge::unitRows};
  const PetscInt last = 40 * 40 - 1, inner = last - 82;
  for (const auto& [row, column, value] :
       {std::tuple{inner, inner, 10.0}, {last, last, 10.0}, {inner, inner - 1, double{NAN}}}) {
    Sequence sequence(membrane.matrix(), "-ksp_type pipegmres-gpu");
    const OwnedMat changed = membrane.matrix();
    if (rankOf() == 0) check(MatSetValue(changed, row, column, value, INSERT_VALUES));
    assemble(changed);
    EXPECT_FALSE(sequence.lagsFor(changed)) << row << " " << column;
  }
}

TEST_F(DefaultLag, ManySolvesForEachSetUpRenewTheLevels) {
  Sequence sequence(rippled(60, 0));
  EXPECT_TRUE(sequence.lagsFor(rippled(60, 0.05)));
  for (int turn = 0; turn < 10; ++turn) sequence.solve();
  EXPECT_FALSE(sequence.lagsFor(rippled(60, 0.05)));
}

TEST_F(DefaultLag, OptionsAndDirectSolvesForbidIt) {
  for (const char* more : {"-pc_pipeamg_max_drift 0", "-pc_pipeamg_reuse_interpolation false",
                           "-pc_pipeamg_max_drift 0.005"})
    EXPECT_FALSE(Sequence(rippled(30, 0), more).lagsFor(rippled(30, 0.02))) << more;
  const auto tiny = [](double shift) {
    return Lattice{{{6, 6, 1}}, Edges::fixed, 0, shift}.matrix(PETSC_COMM_SELF);
  };
  EXPECT_FALSE(Sequence(tiny(0)).lagsFor(tiny(1e-3)));
}

}  // namespace
}  // namespace pipegpu::test
