#include "device/host/free_memory.hpp"

#include <gtest/gtest.h>

#include <cmath>
#include <filesystem>
#include <fstream>

namespace pipegpu::test {
namespace {

TEST(HostFreeMemory, IsTheLeastThatTheMachineAndAnyGroupAboveHaveLeft) {
  std::string root = testing::TempDir() + "pipegpu-XXXXXX";
  ASSERT_TRUE(mkdtemp(root.data()));
  const auto write = [&](const std::string& name, const char* text) {
    std::filesystem::create_directories(std::filesystem::path(root + name).parent_path());
    std::ofstream(root + name) << text;
  };
  EXPECT_EQ(freeMemoryBytes(root), INFINITY);
  write("/proc/meminfo", "MemTotal: 99 kB\nMemAvailable: 10 kB\n");
  EXPECT_EQ(freeMemoryBytes(root), 10240);

  write("/proc/self/cgroup", "0::/job/step\n");
  write("/sys/fs/cgroup/job/step/memory.max", "max\n");
  write("/sys/fs/cgroup/job/memory.max", "9000\n");
  write("/sys/fs/cgroup/job/memory.current", "4000\n");
  write("/sys/fs/cgroup/job/memory.stat", "anon 3700\ninactive_file 100\nactive_file 200\n");
  EXPECT_EQ(freeMemoryBytes(root), 5300);

  write("/proc/self/cgroup", "4:memory:/old\n");
  write("/sys/fs/cgroup/memory/old/memory.limit_in_bytes", "3000\n");
  write("/sys/fs/cgroup/memory/old/memory.usage_in_bytes", "1000\n");
  EXPECT_EQ(freeMemoryBytes(root), 2000);
  std::filesystem::remove_all(root);
}

}  // namespace
}  // namespace pipegpu::test
