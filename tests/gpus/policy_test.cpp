// decide(), by table. choice_test.cpp has its choice between the host and each kind of GPU.
#include <gtest/gtest.h>

#include "policy/decide.hpp"

namespace pipegpu::test {
namespace {

using Copy = Plan::Copy;

// A first solve with Jacobi on `auto`, of a system that is large enough for its copies to wait
struct Case : Facts {
  Case() { rows = 1e4, entries = 5e4, pc = PcFamily::diagonal; }

  Case& with(PcFamily family) { return pc = family, *this; }
  Case& at(int iteration, double left) { return progress = {iteration, 1, left}, *this; }
  Case& read(bool hasNewValues) { return pcHasNewValues = hasNewValues, *this; }
  Case& after(int solves, int iterations, bool werePostponed) {
    while (solves-- > 0) history.noteSolve(iterations, iterations + 1, werePostponed);
    return *this;
  }
  Case& afterProducts(int count, int ofEachValues) {
    task = Task::product;
    for (int product = 0; product < count; ++product)
      history.noteProduct(product % ofEachValues == 0);
    return *this;
  }
  Case& then(Change change) { return history.noteChange(change), *this; }
  Case& outOfMemory() { return history.isTooLargeToCopy = true, *this; }
  template <class Value, class Given>
  Case& set(Value Facts::*fact, Given value) {
    return this->*fact = value, *this;
  }

  History history;
};

template <class Expected>
struct Row {
  const char* what;
  Case given;
  Expected expected;
};

template <class Expected>
void expectAll(Expected Plan::*field, const std::vector<Row<Expected>>& table) {
  for (const auto& [what, given, expected] : table)
    EXPECT_EQ(decide(given, given.history).*field, expected) << what;
}

TEST(Policy, CopiesOfASolve) {
  const PcFamily factors = PcFamily::factors;
  expectAll(
      &Plan::matrix,
      {{"a first solve", Case(), Copy::later},
       {"a small system", Case().set(&Facts::entries, 1e4), Copy::now},
       {"a named back end", Case().set(&Facts::namesBackend, true), Copy::now},
       {"vectors on a device", Case().set(&Facts::hasDeviceVectors, true), Copy::now},
       {"a GPU in use", Case().set(&Facts::hasOpenGpu, true), Copy::now},
       {"a GPU just chosen", Case().set(&Facts::usesDevice, true), Copy::now},
       {"mirrors at any price", Case().set(&Facts::mirroring, Mirroring::always), Copy::now},
       {"pipeilu-gpu", Case().with(PcFamily::ownFactors), Copy::now},
       {"pipeamg-gpu", Case().with(PcFamily::ownCycle), Copy::now},
       {"too early to tell", Case().at(2, 1000), Copy::later},
       {"far to go", Case().at(3, 12), Copy::now},
       {"nearly there", Case().at(3, 11), Copy::later},
       {"far come", Case().at(100, 6), Copy::now},
       {"far come, and nearly there", Case().at(100, 5), Copy::later},
       {"factors cost more", Case().with(factors).at(8, 1000), Copy::later},
       {"factors, far to go", Case().with(factors).at(9, 34), Copy::now},
       {"a cycle costs less", Case().with(PcFamily::cycle).at(3, 10), Copy::now},
       {"blocks cost their probes", Case().set(&Facts::pcBlockSize, 3).at(4, 1000), Copy::later},
       {"a few short solves", Case().after(5, 3, true), Copy::later},
       {"short solves that add up", Case().after(6, 3, true), Copy::now},
       {"solves of one iteration", Case().after(99, 1, true), Copy::later},
       {"new values", Case().after(1, 50, false).then(Change::values), Copy::now},
       {"a new matrix", Case().after(1, 22, false).then(Change::matrix), Copy::later},
       {"one after a long solve", Case().after(1, 23, false).then(Change::matrix), Copy::now},
       {"a new pattern", Case().after(6, 3, true).then(Change::pattern), Copy::later},
       {"copies, then one iteration", Case().after(1, 1, false), Copy::later},
       {"and then more", Case().after(1, 1, false).at(2, 3), Copy::now},
       {"no memory", Case().outOfMemory(), Copy::never},
       {"no memory, but named", Case().outOfMemory().set(&Facts::namesBackend, true), Copy::now},
       {"no memory for another matrix", Case().outOfMemory().then(Change::matrix), Copy::later}});
}

TEST(Policy, CopiesOfTheMatType) {
  expectAll(&Plan::matrix,
            {{"a set-up's products", Case().afterProducts(24, 99), Copy::later},
             {"many products", Case().afterProducts(25, 99), Copy::now},
             {"values that do not last", Case().afterProducts(100, 4), Copy::later},
             {"values that last", Case().afterProducts(100, 5), Copy::now},
             {"a new pattern", Case().afterProducts(100, 5).then(Change::pattern), Copy::later},
             {"few rows", Case().afterProducts(25, 99).set(&Facts::rows, 199), Copy::later},
             {"named", Case().afterProducts(1, 1).set(&Facts::namesBackend, true), Copy::now}});
}

TEST(Policy, Leaves) {
  const auto leaf = [](int count, int ofEachValues) {
    return Case().afterProducts(count, ofEachValues).set(&Facts::task, Facts::Task::leaf);
  };
  const auto tree = [] { return Case().set(&Facts::hasLeaves, true); };
  expectAll(
      &Plan::matrix,
      {{"a few products", leaf(16, 99), Copy::later},
       {"many products", leaf(17, 99), Copy::now},
       {"sweeps cost more", leaf(32, 99).with(PcFamily::factors), Copy::later},
       {"many sweeps", leaf(33, 99).with(PcFamily::factors), Copy::now},
       {"sweeps over long rows", leaf(17, 99).with(PcFamily::factors).set(&Facts::entries, 1e5),
        Copy::now},
       {"values that do not last", leaf(100, 6), Copy::later},
       {"new values after those that did", leaf(99, 7), Copy::now},
       {"BAIJ", leaf(48, 99).set(&Facts::isInBlocks, true), Copy::later},
       {"mostly empty rows", leaf(99, 99).set(&Facts::entries, 2e4), Copy::later},
       {"a cycle that PETSc walks", tree().set(&Facts::petscWalksCycle, true), Copy::byLeaves}});
  const auto inner = [&](int steps) {
    return tree().set(&Facts::isBelowLeaves, true).set(&Facts::maxIterations, steps);
  };
  expectAll(&Plan::leavesSolveToPetsc,
            {{"a smoother", inner(12), true},
             {"an inner solve", inner(13), false},
             {"an outermost one", tree().set(&Facts::maxIterations, 2), false},
             {"a named back end", inner(2).set(&Facts::namesBackend, true), false}});
}

TEST(Policy, Mirrors) {
  const auto factors = [](int last) {
    return Case().with(PcFamily::factors).after(1, last, false);
  };
  const auto cycle = [](int last) {
    return Case().with(PcFamily::cycle).set(&Facts::namesBackend, true).after(1, last, false);
  };
  const auto narrow = [&] {
    return factors(50).read(true).set(&Facts::factorEntries, 1).set(&Facts::sweepCost, 1.1);
  };
  expectAll(&Plan::preconditioner,
            {{"Jacobi waits for nothing", Case(), Obstacle::none},
             {"factors wait", Case().with(PcFamily::factors), Obstacle::looksShort},
             {"so do blocks", Case().with(PcFamily::pointBlocks), Obstacle::looksShort},
             {"a callback", Case().set(&Facts::pcMayChange, true), Obstacle::callback},
             {"no memory", factors(50).outOfMemory(), Obstacle::outOfMemory},
             {"not yet read", factors(2), Obstacle::none},
             {"new factors, 4 applications", factors(3).read(true), Obstacle::fewIterations},
             {"new factors, 5 applications", factors(4).read(true), Obstacle::none},
             {"old factors, 3 applications", factors(2).read(false), Obstacle::none},
             {"a solve that outlasts the last", factors(1).read(true).at(9, 99), Obstacle::none},
             {"new levels, 2 applications", cycle(1).read(true), Obstacle::fewIterations},
             {"new levels, 3 applications", cycle(2).read(true), Obstacle::none},
             {"old levels", cycle(1).read(false), Obstacle::none},
             {"narrow levels", narrow(), Obstacle::emptyLanes},
             {"at any price", narrow().set(&Facts::mirroring, Mirroring::always), Obstacle::none}});
}

TEST(Policy, OnlyOwnFactorsTakeFloats) {
  const auto own = [](double entries, int last) {
    Case given = Case().with(PcFamily::ownFactors).after(1, last, false).read(true);
    return given.set(&Facts::bearsFloats, true).set(&Facts::factorEntries, entries);
  };
  expectAll(&Plan::storesFloats, {{"long solves", own(3e4, 99), true},
                                  {"a mirror", own(3e4, 99).with(PcFamily::factors), false},
                                  {"MINRES", own(3e4, 99).set(&Facts::bearsFloats, false), false},
                                  {"small factors", own(2e4, 99), false},
                                  {"shorter solves", own(3e4, 98), false},
                                  {"those with old values", own(3e4, 98).read(false), true},
                                  {"those beyond the caches", own(5e5, 29), true}});
}

TEST(Policy, LargeMatricesAreBorrowedBesideCostlyPreconditioners) {
  const auto sized = [](PcFamily family, double entries) {
    return Case().with(family).set(&Facts::entries, entries);
  };
  expectAll(&Plan::borrowsArrays, {{"our cycle", sized(PcFamily::ownCycle, 1e6), true},
                                   {"a mirrored one", sized(PcFamily::cycle, 1e6), true},
                                   {"within the caches", sized(PcFamily::ownCycle, 9e5), false},
                                   {"large factors", sized(PcFamily::factors, 4e6), true},
                                   {"smaller ones", sized(PcFamily::factors, 3e6), false},
                                   {"Jacobi", sized(PcFamily::diagonal, 1e9), false}});
}

TEST(Policy, FactorisationIsQuickenedAfterShortSolves) {
  const auto after = [](int last) { return Case().with(PcFamily::factors).after(1, last, true); };
  expectAll(&Plan::quickensFactorisation,
            {{"no solve yet", after(0), false},
             {"a short one", after(299), true},
             {"a long one", after(300), false},
             {"a large matrix", after(9).set(&Facts::entries, 5e6), false},
             {"turned off", after(9).set(&Facts::mirroring, Mirroring::never), false}});
}

TEST(Policy, ColumnsRunInStepUnlessOneSolveWouldStayInCache) {
  const auto of = [](double rows, double entries) {
    return Case().set(&Facts::rows, rows).set(&Facts::entries, entries);
  };
  expectAll(&Plan::runsColumnsInStep, {{"small", of(5e3, 4e4), false},
                                       {"eight fit", of(5e4, 3e5), true},
                                       {"one fits", of(1e5, 7e5), false},
                                       {"long rows", of(1e5, 1e6), true},
                                       {"none fits", of(4e5, 2e6), true}});
}

TEST(Policy, SiteWithoutTheCostModel) {
  expectAll(&Plan::site,
            {{"named", Case().set(&Facts::namesBackend, true), Plan::Site::asNamed},
             {"vectors", Case().set(&Facts::hasDeviceVectors, true), Plan::Site::gpuHasVectors},
             {"work on the host", Case().set(&Facts::hasOpenGpu, true), Plan::Site::hostOnly}});
}

TEST(Policy, TakesItsConstantsFromTheTuning) {
  Tuning eager;
  eager.fewEntries = 1e5;
  EXPECT_EQ(decide(Case(), {}, eager).matrix, Copy::now);
}

}  // namespace
}  // namespace pipegpu::test
