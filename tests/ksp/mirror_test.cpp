// ILU, ICC, SOR, variable blocks and null spaces in the plugin's kernels, against stock PETSc.
#include <algorithm>
#include <cmath>

#include "ksp/elliptic.hpp"
#include "ksp/fixture.hpp"

namespace pipegpu::test {
namespace {

PIPEGPU_SUITE_FOR(Mirrors, cg, bcgs, gmres, fgmres, minres);

// A partitioner would give asm other subdomains each time.
const std::string always = " -ksp_pipegpu_mirror always -mat_partitioning_type current ";

// The grid's nodes with `size` coupled unknowns each, or with 1 to 4 in turn for a size of zero
System nodalSystem(const Method& method, PetscInt size) {
  std::vector<PetscInt> starts = {0}, nodeOf;
  for (PetscInt node = 0; node < gridRows; ++node) {
    starts.push_back(starts.back() + (size > 0 ? size : node % 4 + 1));
    nodeOf.resize(starts.back(), node);
  }
  const auto formula = [&, grid = gridFormula(method)](PetscInt i) {
    std::vector<Entry> row = {{i, 6}};
    for (const Entry& edge : grid(nodeOf[i])) {
      for (PetscInt j = starts[edge.column]; j < starts[edge.column + 1]; ++j)
        row.push_back({j, edge.value * (i == j ? 1 : 0.3 + 0.1 * std::cos(i + j))});
    }
    return row;
  };
  return {makeMatrix(starts.back(), formula,
                     {PETSC_COMM_WORLD, PETSC_DECIDE, std::max<PetscInt>(size, 1)}),
          wave};
}

TEST_P(Mirrors, EveryKindAgrees) {
  std::vector<std::string> kinds = {
      onBlocks("ilu"),
      onBlocks("icc"),
      " -pc_type sor ",
      " -pc_type pipeilu-gpu ",
      onBlocks("ilu", "@pc_factor_levels 2"),
      onBlocks("icc", "@pc_factor_levels 1"),
      " -pc_type sor -pc_sor_omega 1.3 ",
      onBlocks("sor", "-pc_bjacobi_local_blocks 3", "bjacobi"),
      onBlocks("icc", "-pc_bjacobi_local_blocks 2", "bjacobi"),
      onBlocks("ilu", "-pc_asm_type basic -pc_asm_local_blocks 2", "asm"),
      onBlocks("icc", "-pc_asm_overlap 0", "asm"),
      onBlocks("pipeilu-gpu", "", "bjacobi")};
  if (!method().needsSymmetry()) {
    kinds.insert(kinds.end(),
                 {" -pc_type sor -pc_sor_local_forward ", " -pc_type sor -pc_sor_local_backward ",
                  " -pc_type asm ", " -pc_type asm -pc_asm_local_blocks 3 ",
                  " -pc_type asm -pc_asm_type interpolate -pc_asm_overlap 2 "});
  }
  if (isQuickRun() && !is(Family::Gmres)) kinds.resize(4);
  for (const PetscInt size : {1, 0}) {
    const System system = nodalSystem(method(), size);
    for (const std::string& kind : kinds)
      EXPECT_EQ(mirrorMismatch(Rivals(method(), system.matrix, kind + always), system.b), "")
          << kind << size;
  }
}

TEST_P(Mirrors, SidesGuessesAndTransposes) {
  const System system = nodalSystem(method(), 2);
  const OwnedVec guess = makeVector(system.matrix, 1);
  for (const std::string& side : sides()) {
    for (const std::string& kind :
         {onBlocks("ilu"), onBlocks("ilu", "-pc_asm_type basic", "asm")}) {
      const Rivals rivals(method(), system.matrix, (side + kind).append(always));
      EXPECT_EQ(mirrorMismatch(rivals, system.b, guess), "") << side << kind;
      if (contains(side, "right")) continue;  // the stock types do not all transpose there
      EXPECT_EQ(mirrorMismatch(rivals, system.b, nullptr, Direction::Transposed), "") << kind;
      EXPECT_EQ(mirrorMismatch(rivals, system.b), "") << kind;
    }
  }
}

TEST(MirroredBlocks, BaijOfEverySize) {
  for (PetscInt size = 1; size <= 6; size += isQuickRun() ? 2 : 1) {
    for (const std::string& kind : {onBlocks("ilu"), onBlocks("ilu", "@pc_factor_levels 1"),
                                    onBlocks("icc"), std::string(" -pc_type sor ")}) {
      const Method& method = contains(kind, "icc") ? cg : gmres;
      const System system = nodalSystem(method, size);
      const OwnedMat blocks = converted(system.matrix, MATBAIJ);
      const Rivals rivals(method, blocks, kind + always);
      // With blocks of one row, PETSc 3.18's backward sweep takes the next row's pivot.
      const bool isOdd = size == 1 && contains(kind, "sor");
      EXPECT_EQ(isOdd ? rivals.compare(system.b) : mirrorMismatch(rivals, system.b), "")
          << kind << size;
      if (contains(kind, "ilu")) {
        EXPECT_EQ(mirrorMismatch(rivals, system.b, nullptr, Direction::Transposed), "")
            << kind << size;
      } else if (contains(kind, "icc")) {
        check(MatSetOption(system.matrix, MAT_SYMMETRIC, PETSC_TRUE));
        const OwnedMat half = converted(system.matrix, MATSBAIJ);
        EXPECT_EQ(mirrorMismatch(Rivals(cg, half, kind + always), system.b), "")
            << "half, " << size;
      }
    }
  }
}

// MatScale() leaves the inverted blocks of BAIJ as they were, in some releases.
TEST(MirroredBlocks, SorStaysPetscsAfterAnyChange) {
  const System system = nodalSystem(gmres, 3);
  const OwnedMat blocks = converted(system.matrix, MATBAIJ);
  const Rivals rivals(gmres, blocks, "-pc_type sor" + always);
  EXPECT_EQ(mirrorMismatch(rivals, system.b), "");
  check(MatScale(blocks, 1.2));
  EXPECT_EQ(rivals.compare(system.b), "");
  assemble(blocks);
  check(MatShift(blocks, 1));
  EXPECT_EQ(mirrorMismatch(rivals, system.b), "");
}

TEST_P(Mirrors, OtherOperatorsThanThePreconditionersOwn) {
  const System system = gridSystem(method()), other = gridSystem(cg);
  check(MatShift(other.matrix, 0.5));
  const OwnedMat shell = makeShell(system.matrix);
  for (Mat matrix : {Mat{system.matrix}, Mat{shell}}) {
    EXPECT_EQ(
        mirrorMismatch(Rivals(method(), matrix, onBlocks("ilu") + always, other.matrix), system.b),
        "");
  }
}

TEST_P(Mirrors, FollowNewValuesAndPatternsUnlessReused) {
  for (const std::string& kind : {onBlocks("ilu"), onBlocks("icc"), std::string(" -pc_type sor "),
                                  std::string(" -pc_type pipeilu-gpu ")}) {
    const System system = gridSystem(method());
    const Rivals rivals(method(), system.matrix, kind + always);
    EXPECT_EQ(mirrorMismatch(rivals, system.b), "") << kind;
    check(MatShift(system.matrix, 0.7));
    EXPECT_EQ(countDuring(PIPEGPU_COUNT_CONVERSIONS,
                          [&] { EXPECT_EQ(mirrorMismatch(rivals, system.b), "") << kind; }),
              0);

    rivals.configure(
        [](const Solver& solver) { check(KSPSetReusePreconditioner(solver, PETSC_TRUE)); });
    check(MatShift(system.matrix, 0.9));
    EXPECT_EQ(mirrorMismatch(rivals, system.b), "") << kind << "reused";

    rivals.configure(
        [](const Solver& solver) { check(KSPSetReusePreconditioner(solver, PETSC_FALSE)); });
    if (rankOf() == 0) {
      check(MatSetValue(system.matrix, 0, 20, -0.3, ADD_VALUES));
      check(MatSetValue(system.matrix, 20, 0, -0.3, ADD_VALUES));
    }
    assemble(system.matrix);
    EXPECT_EQ(mirrorMismatch(rivals, system.b), "") << kind << "grown";
  }
}

TEST_P(Mirrors, MonitorsSeeTheIterateInItsOwnOrder) {
  const System system = gridSystem(method());
  const auto keepIterate = [](KSP ksp, PetscInt step, PetscReal, void* kept) {
    return step == 2 ? KSPBuildSolution(ksp, static_cast<Vec>(kept), nullptr) : success;
  };
  const Rivals rivals(method(), system.matrix, onBlocks("ilu") + always);
  const OwnedVec seen = makeVector(system.matrix), expected = makeVector(system.matrix);
  check(KSPMonitorSet(rivals.ours, keepIterate, Vec{seen}, nullptr));
  check(KSPMonitorSet(rivals.stock, keepIterate, Vec{expected}, nullptr));
  EXPECT_EQ(rivals.compare(system.b), "");
  EXPECT_EQ(unlessMirrored(rivals.ours), method().isFlexible() ? leftToCallbacks : "");
  EXPECT_LE(relativeDistance(seen, expected), historyTolerance);
}

TEST_P(Mirrors, NullSpacesAreRemovedOnTheDevice) {
  if (method().isFlexible()) GTEST_SKIP() << "PETSc removes no null space on the right";
  // Two floating bodies, one of the even rows and one of the odd
  const Plate plate = {9, 6};
  const auto formula = [&](PetscInt i) {
    std::vector<Entry> row = plate.freeRow(i / 2, 1 + static_cast<double>(i % 2));
    for (Entry& entry : row) entry.column = 2 * entry.column + i % 2;
    return row;
  };
  const System system(makeMatrix(2 * plate.rows(), formula), wave);
  const OwnedVec signs = makeVector(system.matrix, [](PetscInt i) { return i % 2 == 0 ? 1 : -1; });
  check(VecNormalize(signs, nullptr));
  OwnedNullSpace space;
  check(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_TRUE, 1, OwnedVec(copyOf(signs)).address(),
                           space.address()));
  check(MatSetNullSpace(system.matrix, space));
  for (const std::string& kind : {onBlocks("icc"), std::string("-pc_type jacobi"),
                                  std::string("-pc_type none"), std::string("-pc_type sor")}) {
    const Rivals rivals(method(), system.matrix, kind + always);
    EXPECT_EQ(rivals.compare(system.b), "") << kind;
    EXPECT_TRUE(contains(viewOf(rivals.ours), "the null space is removed on the device")) << kind;
  }
}

TEST_P(Mirrors, VariableBlocksRunOnTheDevice) {
  const System system = nodalSystem(method(), 0);
  PetscInt rows = 0;
  check(MatGetLocalSize(system.matrix, &rows, nullptr));
  std::vector<PetscInt> sizes;
  for (; rows > 0; rows -= sizes.back())
    sizes.push_back(
        std::min<PetscInt>(rows, 1 + static_cast<PetscInt>(sizes.size()) % (3 + 3 * rankOf())));
  check(MatSetVariableBlockSizes(system.matrix, static_cast<PetscInt>(sizes.size()), sizes.data()));
  const Rivals rivals(method(), system.matrix, "-pc_type vpbjacobi");
  for (int solve = 0; solve < 2; ++solve, check(MatShift(system.matrix, 1)))
    EXPECT_EQ(rivals.compare(system.b), "");
  EXPECT_TRUE(contains(viewOf(rivals.ours), "point-block Jacobi is a launch on the device"));
}

TEST(MirrorChoice, ViewSaysWhyThereIsNone) {
  const System system = gridSystem(gmres);
  const std::pair<std::string, const char*> cases[] = {
      {onBlocks("ilu") + "-ksp_pipegpu_mirror never", "turned off"},
      {onBlocks("ilu", "@pc_factor_mat_ordering_type rcm") + always, "other results"},
      {"-pc_type sor -pc_sor_diagonal_shift 0.5" + always, "other results"},
      {"-pc_type sor -pc_sor_its 2" + always, "several sweeps"},
      {"-pc_type bjacobi -sub_pc_type lu" + always, "a block's solver"},
      {"-pc_type bjacobi -sub_ksp_type richardson -sub_ksp_max_it 2" + always, "a block's solver"},
      {"-pc_type asm -pc_asm_local_blocks 2 -pc_asm_local_type multiplicative" + always,
       "one after another"}};
  for (const auto& [options, reason] : cases) {
    const Rivals rivals(gmres, system.matrix, options);
    for (int solve = 0; solve < 2; ++solve) EXPECT_EQ(rivals.compare(system.b), "") << options;
    EXPECT_TRUE(contains(viewOf(rivals.ours), reason)) << options << viewOf(rivals.ours);
  }
}

TEST(MirrorChoice, FollowsLevelsAndTheLastSolve) {
  const System rod = tridiagonalSystem(400), plate = Plate{60, 60 * sizeOf()}.fixedSystem();
  const Solver narrow(rod.matrix, cg.options() + "-pc_type sor");
  EXPECT_TRUE(narrow.solve(rod.b).converged());
  EXPECT_TRUE(contains(viewOf(narrow), "too narrow"));

  const Rivals rivals(cg, plate.matrix, onBlocks("icc"));
  EXPECT_EQ(shortfall(cg, rivals.ours.solve(plate.b), rivals.stock.solve(plate.b)), "");
  EXPECT_EQ(unlessMirrored(rivals.ours), "");
  for (int solve = 0; solve < 2; ++solve) {
    check(MatShift(plate.matrix, 1e6));
    EXPECT_EQ(rivals.compare(plate.b), "");
  }
  EXPECT_TRUE(contains(viewOf(rivals.ours), "too short"));
}

double mismatchOfFactors(const Rivals& rivals, const System& system) {
  const OwnedVec ours = makeVector(system.matrix), stock = makeVector(system.matrix);
  rivals.configure([&](const Solver& solver) { solver.solve(system.b); });
  check(PCApply(rivals.ours.pc(), system.b, ours));
  check(PCApply(rivals.stock.pc(), system.b, stock));
  return relativeDistance(ours, stock);
}

void addToDiagonal(Mat matrix, double shift) {
  check(MatDiagonalSet(matrix, makeVector(matrix, [&](PetscInt i) { return shift * (1 + i % 3); }),
                       ADD_VALUES));
}

// From the second set of values on, the plugin's own routine fills PETSc's factors.
TEST(MirrorChoice, LaterFactorisationsAreStocks) {
  const Plate plate = {12, 9};
  for (const std::string type : {"ilu", "icc"}) {
    const Method& method = type == "ilu" ? gmres : cg;
    const auto ninePoints = [&](PetscInt i) {
      std::vector<Entry> row = gridFormula(method)(i);
      for (const PetscInt step : {-13, -11, 11, 13})
        row.push_back({i + step, 0.1 * std::cos(2 * i + step)});
      return row;
    };
    for (const System& system : {System(makeMatrix(plate.rows(), ninePoints), wave),
                                 nodalSystem(method, 0), nodalSystem(method, 6)}) {
      const Rivals rivals(method, system.matrix, onBlocks(type) + always);
      for (int solve = 0; solve < 4; ++solve, addToDiagonal(system.matrix, 0.1))
        EXPECT_LE(mismatchOfFactors(rivals, system), roundingTolerance) << type;

      // A pivot that ICC shifts, and at which ILU fails
      if (rankOf() == 0) check(MatSetValue(system.matrix, 0, 0, 0, INSERT_VALUES));
      assemble(system.matrix);
      if (type == "icc") {
        EXPECT_LE(mismatchOfFactors(rivals, system), roundingTolerance);
      } else {
        EXPECT_EQ(rivals.ours.solve(system.b).reason, KSP_DIVERGED_PC_FAILED);
      }
    }
  }
}

// Reversed, these bands have the same pattern. The solves are too short for a mirror and its check.
TEST(MirrorChoice, LaterFactorisationsKeepTheirOrdering) {
  const auto reverse = [](Mat matrix, MatOrderingType /*type*/, IS* rows, IS* columns) {
    PetscInt count = 0;
    check(MatGetSize(matrix, &count, nullptr));
    for (IS* ordering : {rows, columns})
      check(ISCreateStride(PETSC_COMM_SELF, count, count - 1, -1, ordering));
    return success;
  };
  check(MatOrderingRegister("reversed", reverse));
  const auto bands = [](PetscInt i) {
    return std::vector<Entry>{
        {i - 7, -1}, {i - 1, -1}, {i, 5 + std::sin(i)}, {i + 1, -1}, {i + 7, -1}};
  };
  for (const std::string type : {"ilu", "icc"}) {
    for (const std::string ordering : {"natural", "reversed"}) {
      const System system(makeMatrix(120, bands), wave);
      const Rivals rivals(
          cg, system.matrix,
          onBlocks(type, "@pc_factor_mat_ordering_type " + ordering) + "-ksp_max_it 2");
      for (int solve = 0; solve < 4; ++solve, addToDiagonal(system.matrix, 0.1))
        EXPECT_LE(mismatchOfFactors(rivals, system), roundingTolerance) << type << ordering;
    }
  }
}

TEST(MirrorChoice, ThreadsShareTheLevelsOfALargeGrid) {
  if (!isHostRun()) GTEST_SKIP() << "only the host cuts levels into strips";
  const System system = Plate{240, 240 * sizeOf()}.fixedSystem();
  check(MatShift(system.matrix, 2));
  for (const std::string& kind : {onBlocks("icc"), onBlocks("ilu", "-pc_asm_type basic", "asm")}) {
    const Rivals rivals(cg, system.matrix, kind + always + "-pipegpu_threads 2");
    for (int solve = 0; solve < 2; ++solve, addToDiagonal(system.matrix, 0.1)) {
      EXPECT_EQ(shortfall(cg, rivals.ours.solve(system.b), rivals.stock.solve(system.b)), "")
          << kind;
      const std::string view = viewOf(rivals.ours);
      if (contains(view, ", 1 thread;")) GTEST_SKIP() << "a rank has only one core";
      EXPECT_TRUE(contains(view, "in strips on 2 threads")) << view;
    }
  }
}

// With a diagonal matrix, a mirror of factors in another ordering would pass its check.
TEST(MirrorChoice, CheckIsRepeatedWhileItShowsNothing) {
  const System system = gridSystem(gmres);
  const OwnedMat matrix = converted(system.matrix, MATAIJ);
  check(MatScale(matrix, 0));
  check(MatShift(matrix, 1));
  const Rivals rivals(gmres, matrix, onBlocks("ilu", "@pc_factor_mat_ordering_type rcm") + always);
  EXPECT_EQ(rivals.compare(system.b), "");
  check(MatCopy(system.matrix, matrix, SAME_NONZERO_PATTERN));
  EXPECT_EQ(rivals.compare(system.b), "");
}

TEST(IluType, FloatsServeOnlyWhereTheyAgree) {
  if (!doublePrecision) GTEST_SKIP() << "all values are floats in single precision";
  const Plate plate = {60, 110 * sizeOf()};
  const System system = plate.fixedSystem();
  const std::string options = always + "-ksp_max_it 30 -ksp_convergence_test skip";
  const auto viewAfterSolve = [&](const Solver& solver) {
    return solver.solve(system.b), viewOf(solver);
  };
  const Solver own(system.matrix, cg.options() + "-pc_type pipeilu-gpu" + options);
  EXPECT_TRUE(contains(viewAfterSolve(own), "stored as floats"));
  for (const std::string& others :
       {cg.options() + onBlocks("ilu"), cg.options() + onBlocks("icc"),
        cg.options() + "-pc_type sor", minres.options() + "-pc_type pipeilu-gpu"}) {
    EXPECT_TRUE(contains(viewAfterSolve({system.matrix, others + options}), "stored as doubles"))
        << others;
  }

  // Pairs that barely touch the ground have second pivots that are all cancellation.
  const auto pairs = [&](PetscInt i) {
    std::vector<Entry> row = plate.freeRow(i, 0);
    const double weight = 1.5 + std::sin(i + (i ^ 1));
    row.insert(row.end(), {{i, weight + 1e-6}, {i ^ 1, -weight}});
    return row;
  };
  check(MatCopy(makeMatrix(plate.rows(), pairs), system.matrix, SAME_NONZERO_PATTERN));
  const Solver spoilt(system.matrix, cg.options() + "-pc_type pipeilu-gpu -ksp_max_it 1" + always);
  EXPECT_TRUE(contains(viewAfterSolve(spoilt), "lose too much as floats"));
  EXPECT_TRUE(contains(viewAfterSolve(spoilt), "stored as doubles"));
}

// Two triangles of doubles would exceed the bound on memory.
TEST(MirrorChoice, IccKeepsOneTriangleOfLongRows) {
  if (!doublePrecision || !isHostRun()) GTEST_SKIP() << "only the host's doubles are ever folded";
  if (sizeof(PetscInt) > 4) GTEST_SKIP() << "beside factors with long indices, both triangles fit";
  const System system = Membrane{70 * sizeOf()}.system();
  check(MatShift(system.matrix, 1));
  const auto bytesOf = [&](const char* type) {
    const Rivals rivals(cg, system.matrix, onBlocks(type) + always);
    EXPECT_EQ(rivals.race(system.b), "");
    const std::string view = viewOf(rivals.ours), storage = "doubles in ";
    return std::stod(view.substr(view.find(storage) + storage.size()));
  };
  EXPECT_LT(bytesOf("icc"), 0.7 * bytesOf("ilu"));
}

TEST(MirrorChoice, ShiftsAndZeroPivotsAreStocks) {
  const auto formula = [grid = gridFormula(cg)](PetscInt i) {
    return i == 0 ? std::vector<Entry>{{0, 0}, {1, 1}, {12, 1}} : grid(i);
  };
  const System system(makeMatrix(gridRows, formula), wave);
  for (const char* type : {"ilu", "pipeilu-gpu"}) {
    const Rivals failing(gmres, system.matrix, onBlocks(type) + always);
    EXPECT_EQ(failing.ours.solve(system.b).reason, KSP_DIVERGED_PC_FAILED) << type;
    EXPECT_EQ(failing.stock.solve(system.b).reason, KSP_DIVERGED_PC_FAILED) << type;
    for (const std::string shift : {"nonzero", "inblocks", "positive_definite"}) {
      const std::string options =
          onBlocks(type, "@pc_factor_shift_amount 0.5 @pc_factor_shift_type " + shift);
      const Rivals rivals(gmres, system.matrix, options + always);
      EXPECT_EQ(mirrorMismatch(rivals, system.b), "") << type << shift;
    }
  }
}

TEST(MirrorCost, IterationsMoveNoVector) {
  const System system = Plate{20, 20 * sizeOf()}.fixedSystem();
  for (const std::string& kind : {onBlocks("ilu"), std::string(" -pc_type pipeilu-gpu ")}) {
    const auto bytesFor = [&](int iterations) {
      const Solver solver(
          system.matrix,
          (kind + always).append(cg.options()).append(option("-ksp_max_it", iterations)));
      solver.solve(system.b);
      const PetscInt64 before = countOf(PIPEGPU_COUNT_BYTES_READ);
      solver.solve(system.b);
      return countOf(PIPEGPU_COUNT_BYTES_READ) - before;
    };
    EXPECT_LT(bytesFor(8) - bytesFor(4), 4 * 400 * PetscInt64{sizeof(PetscScalar)} / 2) << kind;
  }
}

TEST(IluType, IsPetscsIluInAColouredOrder) {
  // Red before black, on a grid of odd width
  const Plate plate = {7, 6};
  const System system = plate.fixedSystem({PETSC_COMM_SELF});
  std::vector<PetscInt> rows;
  for (const PetscInt colour : {0, 1}) {
    for (PetscInt i = colour; i < plate.rows(); i += 2) rows.push_back(i);
  }
  OwnedIs order;
  OwnedMat coloured;
  check(ISCreateGeneral(PETSC_COMM_SELF, plate.rows(), rows.data(), PETSC_COPY_VALUES,
                        order.address()));
  check(ISSetPermutation(order));
  check(MatPermute(system.matrix, order, order, coloured.address()));
  const OwnedVec colouredB = copyOf(system.b);
  check(VecPermute(colouredB, order, PETSC_FALSE));

  const Solver own(system.matrix, "-ksp_type preonly -pc_type pipeilu-gpu");
  const Outcome expected = Solver(coloured, "-ksp_type preonly -pc_type ilu").solve(colouredB);
  check(VecPermute(expected.x, order, PETSC_TRUE));
  for (const Direction direction : {Direction::Forward, Direction::Transposed})
    EXPECT_LE(relativeDistance(own.solve(system.b, nullptr, direction).x, expected.x),
              roundingTolerance);
  const std::string view =
      viewedText([&](PetscViewer viewer) { check(PCView(own.pc(), viewer)); }, PETSC_COMM_SELF);
  EXPECT_TRUE(contains(view, "2 colours")) << view;
}

// A hub of an early colour would make the factorisation quadratic, which shows in the flops. So
// would PETSc's symbolic one with an ordering, and at this size that would not end in time.
TEST(Hubs, CostPipeIluNoMoreThanTheirEntries) {
  for (const PetscInt step : {2, 1}) {
    const PetscInt rows = step == 1 ? 1000001 : 4001;
    const auto formula = [&](PetscInt i) {
      std::vector<Entry> row = {{i - 1, -1}, {i, 4}, {i + 1, -1}};
      if (i + 1 < rows && i % step == step - 1) row.push_back({rows - 1, -1e-3});
      for (PetscInt j = step - 1; i + 1 == rows && j < i; j += step) row.push_back({j, -1e-5});
      std::sort(row.begin(), row.end(), [](Entry a, Entry b) { return a.column < b.column; });
      return row;
    };
    const System system(makeMatrix(rows, formula, {PETSC_COMM_SELF}), wave);
    const Solver solver(system.matrix, gmres.options() + "-pc_type pipeilu-gpu");
    PetscLogDouble before = 0, after = 0;
    check(PetscGetFlops(&before));
    check(KSPSetUp(solver));
    check(PetscGetFlops(&after));
    EXPECT_LT(after - before, 100.0 * rows) << step;
    EXPECT_TRUE(solver.solve(system.b).converged()) << step;
  }
}

// PETSc takes such rows as inodes, if they save a fifth of all.
TEST(IluType, KeepsFewEqualRowsTogether) {
  const auto nodeOf = [](PetscInt i) { return i - i / 4 - (i % 4 > 0 ? 1 : 0); };
  const auto formula = [&](PetscInt i) {
    std::vector<Entry> row = {{i, 5}};
    for (PetscInt j = std::max<PetscInt>(i - 3, 0); j <= i + 3; ++j) {
      if (std::abs(nodeOf(j) - nodeOf(i)) <= 1) row.push_back({j, -0.5});
    }
    return row;
  };
  const System system(makeMatrix(80, formula), wave);
  const Solver exact(system.matrix, "-ksp_type gmres -pc_type pipeilu-gpu -pc_factor_levels 80");
  EXPECT_LE(exact.solve(system.b).iterations, sizeOf() == 1 ? 1 : 12);
  EXPECT_EQ(mirrorMismatch(Rivals(cg, system.matrix, "-pc_type pipeilu-gpu" + always), system.b),
            "");
}

TEST(IluType, TakesBlocksFillAndEmptyRanks) {
  const PetscInt rows = rankOf() == sizeOf() - 1 ? gridRows : 0;
  const System system(makeMatrix(gridRows, gridFormula(cg), {PETSC_COMM_WORLD, rows, 2}), wave);
  check(MatSetOption(system.matrix, MAT_SYMMETRIC, PETSC_TRUE));
  for (const MatType type : {MATAIJ, MATBAIJ, MATSBAIJ}) {
    const OwnedMat matrix = converted(system.matrix, type);
    EXPECT_EQ(mirrorMismatch(Rivals(cg, matrix, "-pc_type pipeilu-gpu" + always), system.b), "")
        << type;
    EXPECT_TRUE(Solver(matrix, "-ksp_type minres -pc_type pipeilu-gpu -pipegpu_backend auto")
                    .solve(system.b)
                    .converged());
    const Solver exact(matrix,
                       cg.options() + "-pc_type pipeilu-gpu -pc_factor_levels 200" + always);
    EXPECT_EQ(exact.solve(system.b).iterations, 1) << type;
  }
}

}  // namespace
}  // namespace pipegpu::test
