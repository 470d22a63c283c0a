// What lies under the kernels: transfers, grids, the host's tables and threads, the choice of a
// device. Also the program's main().
#include <gtest/gtest.h>

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <cstring>
#include <numeric>
#include <random>
#include <set>

#include "device/grid.hpp"
#include "device/host/host_memory.hpp"
#include "device/host/instruction_set.hpp"
#include "device/host/thread_pool.hpp"
#include "placed_matrix.hpp"
#include "solver_rig.hpp"
#include "table_device.hpp"

namespace pipegpu::test {
namespace {

TEST(Buffers, StartAsZerosAndTakeWritesCopiesAndClears) {
  const Counts before = counts;
  for (const std::size_t count : {std::size_t{40}, std::size_t{600001}}) {
    const Buffer buffer = device().allocate(count * sizeof(Real));
    Values expected(count);
    EXPECT_EQ(download(buffer, count), expected);

    const Values values = randomValues(count / 2 - 3, 1);
    device().write(buffer.vector(3), values.data(), values.size());
    device().copy(buffer.vector(count / 2 + 1), buffer.vector(3), values.size());
    std::copy(values.begin(), values.end(), &expected[3]);
    std::copy(values.begin(), values.end(), &expected[count / 2 + 1]);
    EXPECT_EQ(download(buffer, count), expected);

    device().clear(buffer);
    EXPECT_EQ(download(buffer, count), Values(count));
  }
  EXPECT_EQ(counts.liveBuffers, before.liveBuffers);
  EXPECT_EQ(counts.liveBytes, before.liveBytes);
}

TEST(Buffers, StartAsZerosInMemoryThatWasJustFreed) {
  constexpr std::size_t count = 600001;
  for (int round = 0; round < 2; ++round) {
    const Buffer first = device().allocate(count * sizeof(Real));
    const Buffer second = device().allocate(count * sizeof(Real));
    for (const Buffer* buffer : {&first, &second}) {
      EXPECT_EQ(download(*buffer, count), Values(count));
      device().write(buffer->vector(), Values(count, 1).data(), count);
    }
  }
}

TEST(Grids, CoverTheRowsWithWholeTilesAndNoIdleGroup) {
  const DeviceTraits& traits = device().traits();
  for (const int rows : {0, 1, TILE_ROWS + 0, TILE_ROWS + 1, 17 * TILE_ROWS - 1, 1 << 30}) {
    for (const double work : {0.0, 5.0 * rows, workFor(Groups::several)}) {
      const Grid grid = planGrid(traits, rows, work);
      SCOPED_TRACE(std::to_string(rows) + " rows");
      EXPECT_GE(grid.groups, 1);
      EXPECT_LE(grid.groups, traits.maxGroups);
      EXPECT_EQ(grid.groupRows % TILE_ROWS, 0);
      EXPECT_GE(Offset{grid.groups} * grid.groupRows, rows);
      EXPECT_LT(Offset{grid.groups - 1} * grid.groupRows, std::max(rows, 1));
      EXPECT_GE(grid.stride, roundUp<int>(rows, VECTOR_PADDING));
    }
  }
  EXPECT_EQ(gridFor(TILE_ROWS + 1, Groups::one).groups, 1);
  EXPECT_EQ(gridFor(TILE_ROWS + 1, Groups::several).groups, std::min(2, traits.maxGroups));
}

// The tests named Host... use no device of the command line's.

std::vector<int> firstTilesFor(const std::vector<double>& tileCosts, int groups, double rowCost) {
  DeviceTraits traits;
  traits.maxGroups = groups;
  traits.minGroupWork = 1;
  const int rows = static_cast<int>(tileCosts.size()) * TILE_ROWS - 1;
  std::vector<double> costsBefore = {0};
  std::partial_sum(tileCosts.begin(), tileCosts.end(), std::back_inserter(costsBefore));
  RowShares shares;
  const Grid grid = shares.balance(planGrid(traits, rows, groups), costsBefore, rowCost);
  EXPECT_EQ(grid.groupStarts[grid.groups], rows);
  std::vector<int> tiles(grid.groupStarts, grid.groupStarts + grid.groups);
  for (int& tile : tiles) tile /= TILE_ROWS;
  return tiles;
}

TEST(HostRowShares, EvenOutTheCostsAndLeaveNoGroupIdle) {
  EXPECT_EQ(firstTilesFor({1, 1, 1, 1, 1, 1}, 3, 0), (std::vector{0, 2, 4}));
  EXPECT_EQ(firstTilesFor({4, 2, 2, 1, 1, 2}, 3, 0), (std::vector{0, 1, 3}));
  EXPECT_EQ(firstTilesFor({4, 2, 2, 1, 1, 2}, 3, 100), (std::vector{0, 2, 4}));
  EXPECT_EQ(firstTilesFor({99, 0, 0, 0, 0, 0}, 3, 0), (std::vector{0, 1, 2}));
  EXPECT_EQ(firstTilesFor({0, 0, 0, 0, 0, 99}, 3, 0), (std::vector{0, 4, 5}));
  EXPECT_EQ(firstTilesFor({0, 0, 0}, 3, 0), (std::vector{0, 1, 2}));
}

// Buffers from a few bytes to beyond a shared chunk come and go. Each is marked with its own byte.
TEST(HostBuffers, StartAsZerosAndNeverOverlap) {
  struct Held {
    char* start = nullptr;
    std::size_t bytes = 0;
  } held[12];
  const auto holdsOnly = [](Held buffer, int mark) {
    return buffer.start[0] == mark &&
           std::memcmp(buffer.start, buffer.start + 1, buffer.bytes - 1) == 0;
  };
  HostMemory memory;
  std::mt19937 random(1);
  for (int turn = 0; turn < 200; ++turn) {
    if (turn % 50 == 0) memory.recycle(turn % 100 == 0);
    const int index = static_cast<int>(random() % std::size(held));
    Held& buffer = held[index];
    if (buffer.start) {
      EXPECT_TRUE(holdsOnly(buffer, index + 1)) << turn;
      memory.release(buffer.start, buffer.bytes);
    }
    buffer.bytes = 1 + random() % (std::size_t{40} << 20 >> random() % 9);
    buffer.start = static_cast<char*>(memory.allocate(buffer.bytes, true));
    EXPECT_EQ(reinterpret_cast<std::uintptr_t>(buffer.start) % 64, 0U);
    EXPECT_TRUE(holdsOnly(buffer, 0)) << turn;
    std::memset(buffer.start, index + 1, buffer.bytes);
  }
  for (const Held buffer : held) memory.release(buffer.start, buffer.bytes);
}

TEST(HostBuffers, ReuseWhatWasFreedBetweenOthers) {
  constexpr std::size_t bytes = 1 << 20;
  HostMemory memory;
  void* starts[3];
  for (void*& start : starts) start = memory.allocate(bytes, false);
  memory.release(starts[1], bytes);
  EXPECT_EQ(memory.allocate(bytes, false), starts[1]);
  for (void* start : starts) memory.release(start, bytes);
}

TEST(HostBuffers, RecycledPagesServeAnotherSize) {
  constexpr std::size_t bytes = 18 << 20;
  HostMemory memory;
  memory.recycle(true);
  void* parts[5];
  for (void*& part : parts) part = std::memset(memory.allocate(bytes, false), 7, bytes);
  for (void* part : parts) memory.release(part, bytes);
  char* const whole = static_cast<char*>(memory.allocate(5 * bytes, false));
  EXPECT_EQ(whole[0], 7);
  EXPECT_EQ(std::memcmp(whole, whole + 1, 5 * bytes - 1), 0);
  memory.release(whole, 5 * bytes);
  memory.recycle(false);
}

#if defined(__x86_64__)
// Products in every layout, then the histories and iterates of every solver
Values resultsOf(const KernelTable& kernels) {
  const std::shared_ptr<Device> on = openTableDevice(kernels, 3);
  Values all;
  const auto keep = [&](const Values& more) { all.insert(all.end(), more.begin(), more.end()); };
  for (const Matrix& matrix : sampleMatrices()) {
    for (const LayoutChoice choice : {LayoutChoice::sell, LayoutChoice::csr, LayoutChoice::block}) {
      keep(productOf(place(matrix, choice, *on), randomValues(matrix.columns(), 1), *on));
    }
  }
  for (const Krylov method :
       {Krylov::cg, Krylov::bicgstab, Krylov::gmres, Krylov::reorthogonalisedGmres}) {
    for (const Scaling scaling : {Scaling::fusedLeft, Scaling::appliedLeft}) {
      SolveCase solveCase = {method, Variant::standard, scaling};
      solveCase.rows = 13 * TILE_ROWS + 5;
      solveCase.maxIterations = 15;
      const Solved solved = SolverRig(solveCase).solve(*on);
      keep(solved.norms);
      keep(solved.x);
    }
  }
  return all;
}

TEST(HostTables, GiveTheSameBitsWithGathersAndScalarLoads) {
#ifdef avx2GatherKernels
  GTEST_SKIP() << "a sanitized build has no tables with gathers";
#endif
  if (bestSimd() == Simd::baseline) GTEST_SKIP() << "this CPU lacks AVX2";
  EXPECT_TRUE(sameBits(resultsOf(avx2GatherKernels), resultsOf(avx2Kernels)));
}

TEST(HostTables, GiveTheSameBitsWithAvx512AndAvx2) {
  if (bestSimd() != Simd::avx512) GTEST_SKIP() << "this CPU lacks AVX-512";
  const Values expected = resultsOf(avx2Kernels);
  EXPECT_TRUE(sameBits(resultsOf(avx512Kernels), expected));
  EXPECT_TRUE(sameBits(resultsOf(avx512GatherKernels), expected));
}
#endif

template <class Task>
void runOnPool(ThreadPool& pool, int groups, const Task& task) {
  const void* const arguments[] = {&task};
  pool.run([](int group, const void* const* at) { (*static_cast<const Task*>(at[0]))(group); },
           arguments, groups);
}

// Each group reads, without any lock, what its neighbour wrote in the launch before.
void stress(int threads, int launches) {
  ThreadPool pool(threads);
  std::vector<unsigned> now(threads), next(threads), expected(threads);
  for (int turn = 0; turn < launches; ++turn) {
    const int groups = 1 + turn * 7 % threads;
    const auto addNeighbour = [&](std::vector<unsigned>& to, int group) {
      to[group] += now[(group + 1) % threads] + 1;
    };
    runOnPool(pool, groups, [&](int group) {
      if (group == 0 && turn % 200 == 0) std::this_thread::yield();  // gives the workers a turn
      addNeighbour(next, group);
    });
    for (int group = 0; group < groups; ++group) addNeighbour(expected, group);
    ASSERT_EQ(next, expected) << "launch " << turn;
    now = next;
  }
}

TEST(HostThreads, RunEachGroupOnce) {
  for (const int threads : {1, 2, 3}) stress(threads, 30000);
}

TEST(HostThreads, MayBeFewerThanTheGroups) {
  for (const int threads : {1, 2}) {
    ThreadPool pool(threads);
    std::vector<int> runs(5);
    runOnPool(pool, 5, [&](int group) { ++runs[group]; });
    EXPECT_EQ(runs, std::vector<int>(5, 1));
  }
}

TEST(HostThreads, ShareSpareGroupsOut) {
  const std::shared_ptr<Device> host = openHostDevice(Simd::automatic, 3);
  for (const int rows : {700, 20001}) {
    const Grid grid = withSpareGroups(host->traits(), planGrid(host->traits(), rows, 1e7), 1e7);
    EXPECT_TRUE(grid.groups > 3 || rows < 4 * TILE_ROWS);
    const Buffer sum = upload(Values(rows, 1), *host), term = upload(Values(rows, 1), *host);
    host->launch(Kernel::addMultiple, grid.groups, grid, sum.memory(), Real{2}, term.memory(),
                 Offset{0}, sum.memory(), Offset{0});
    EXPECT_EQ(download(sum, rows, *host), Values(rows, 3));
  }
}

TEST(HostThreads, MayOutnumberTheCores) {
  stress(4 * static_cast<int>(std::min(std::thread::hardware_concurrency(), 8U)) + 1, 3000);
}

// No group ends before all have begun, so the caller cannot stand in for a worker that sleeps on.
TEST(HostThreads, WakeUpAfterAnyPause) {
  constexpr int threads = 3;
  ThreadPool pool(threads);
  for (const int pause : {0, 500, 1900, 2000, 2100, 5000, 30000, 0, 30000}) {
    std::this_thread::sleep_for(std::chrono::microseconds(pause));
    std::atomic<int> begun = 0;
    std::thread::id runners[threads];
    runOnPool(pool, threads, [&](int group) {
      runners[group] = std::this_thread::get_id();
      for (++begun; begun < threads;) std::this_thread::yield();
    });
    EXPECT_EQ(runners[0], std::this_thread::get_id());
    EXPECT_EQ(std::set(runners, runners + threads).size(), std::size_t{threads});
  }
}

TEST(HostThreads, CloseWhetherStartingSpinningOrAsleep) {
  for (int turn = 0; turn < 100; ++turn) {
    ThreadPool pool(3);
    std::atomic<int> runs = 0;
    runOnPool(pool, 1 + turn % 3, [&](int) { ++runs; });
    EXPECT_EQ(runs, 1 + turn % 3);
    if (turn % 10 == 1) std::this_thread::sleep_for(std::chrono::milliseconds(turn / 10));
  }
}

DeviceList mixedDevices() {
  return {{{"Old GPU", true, "has no double precision"},
           {"Some CPU", false, ""},
           {"Fast GPU 0", true, ""},
           {"Other CPU", false, ""},
           {"Fast GPU 1", true, ""}},
          ""};
}

std::vector<int> picksOfRanks(const DeviceList& list, const std::string& wanted) {
  return {pickDevice(list, wanted, 0), pickDevice(list, wanted, 1), pickDevice(list, wanted, 2)};
}

TEST(HostSelection, DealsTheUsableGpusToTheRanksElseTheOtherDevices) {
  DeviceList list = mixedDevices();
  EXPECT_EQ(picksOfRanks(list, ""), (std::vector{2, 4, 2}));
  list.devices[2].obstacle = list.devices[4].obstacle = "did not open";
  EXPECT_EQ(picksOfRanks(list, ""), (std::vector{1, 3, 1}));
}

TEST(HostSelection, TakesAnIndexOrPartOfANameInAnyCase) {
  EXPECT_EQ(picksOfRanks(mixedDevices(), "1"), (std::vector{1, 1, 1}));
  EXPECT_EQ(picksOfRanks(mixedDevices(), "gpu 1"), (std::vector{4, 4, 4}));
  EXPECT_EQ(picksOfRanks(mixedDevices(), "cPu"), (std::vector{1, 3, 1}));
}

TEST(HostSelection, NeverReplacesADeviceThatIsMissingOrUnusable) {
  for (const char* wanted : {"0", "Old", "5", "-1", "99999999999999999999", "TPU"}) {
    EXPECT_EQ(pickDevice(mixedDevices(), wanted, 0), -1) << wanted;
  }
  EXPECT_EQ(pickDevice({}, "", 0), -1);
}

// Returns the exit status; 77 is a skip.
int runTests(std::vector<std::string> arguments) {
  const auto flag = std::find(arguments.begin(), arguments.end(), "--every-kernel");
  const bool needsEveryKernel = flag != arguments.end();
  if (needsEveryKernel) arguments.erase(flag);
  if (const std::string obstacle = openTestDevice(arguments); !obstacle.empty()) {
    std::printf("Skipped: %s\n", obstacle.c_str());
    return 77;
  }
  const DeviceTraits& traits = device().traits();
  std::printf("%s: at most %d groups of %d\n", traits.name.c_str(), traits.maxGroups,
              traits.groupSize);

  const bool passed =
      RUN_ALL_TESTS() == 0 && testing::UnitTest::GetInstance()->test_to_run_count() > 0;
  const std::string missed = needsEveryKernel ? kernelsNeverLaunched() : "";
  if (!missed.empty()) std::printf("No test launched:%s\n", missed.c_str());
  return passed && missed.empty() ? EXIT_SUCCESS : EXIT_FAILURE;
}

}  // namespace
}  // namespace pipegpu::test

// Takes the options of openTestDevice(), and --every-kernel to fail if one has gone untested.
int main(int argc, char** argv) try {
  testing::InitGoogleTest(&argc, argv);
  const int status = pipegpu::test::runTests({argv + 1, argv + argc});
  pipegpu::test::closeTestDevice();
  return status;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return EXIT_FAILURE;
}
