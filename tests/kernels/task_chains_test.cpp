// Tasks on threads must give what they give one after another.
#include "device/task_chains.hpp"

#include <gtest/gtest.h>

#include <random>

#include "device/backends.hpp"
#include "device/share_out.hpp"

namespace pipegpu::test {
namespace {

constexpr int taskCount = 400, sumCount = 8;

// Each task sets a place of its own from two earlier ones, and adds to a sum that others share.
struct Tasks {
  explicit Tasks(int threads) {
    std::mt19937 random(threads);
    TaskChains::Planner planner(threads, taskCount + sumCount);
    for (unsigned task = 0; task < taskCount; ++task) {
      const auto earlier = [&] { return static_cast<int>(random() % (task + 1)); };
      const auto [first, second, sum] = places.emplace_back(
          Places{earlier(), earlier(), static_cast<int>(taskCount + random() % sumCount)});
      if (task == taskCount / 2) planner.barrier();
      planner.beginTask(static_cast<int>(random() % threads));
      planner.read(first), planner.read(second);
      planner.write(static_cast<int>(task)), planner.write(sum);
      planner.endTask();
    }
    chains = std::move(planner).finish();
  }

  void run(int task, std::vector<Real>& array) const {
    const auto [first, second, sum] = places[task];
    array[task] = 1 + array[first] / 2 + array[second] / 3;
    array[sum] = array[sum] / 2 + array[task];
  }

  struct Places {
    int first, second, sum;
  };
  std::vector<Places> places;
  TaskChains chains;
};

TEST(HostTaskChains, GiveTheSerialResultOnThreadsAndOnABusyPool) {
  for (const int threads : {1, 2, 5}) {
    const std::shared_ptr<Device> host = openHostDevice(Simd::automatic, threads);
    Tasks tasks(threads);
    std::vector<Real> expected(taskCount + sumCount);
    for (int task = 0; task < taskCount; ++task) tasks.run(task, expected);

    const auto runAll = [&] {
      std::vector<Real> array(expected.size());
      tasks.chains.run(*host, array.data(), [&](int task) { tasks.run(task, array); });
      EXPECT_EQ(array, expected) << threads << " threads";
    };
    for (int turn = 0; turn < 20; ++turn) runAll();
    shareOut(*host, 2, [&](int part) {
      if (part == 0) runAll();  // the caller is then left with every chain
    });
  }
}

}  // namespace
}  // namespace pipegpu::test
