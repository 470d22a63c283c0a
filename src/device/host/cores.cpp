#include "device/host/cores.hpp"

#include <sched.h>
#include <unistd.h>

#include <algorithm>
#include <climits>
#include <fstream>
#include <set>
#include <string>

namespace pipegpu {
namespace {

// Empty if it is unknown
cpu_set_t affinityOf(pid_t process) {
  cpu_set_t allowed;
  if (sched_getaffinity(process, sizeof allowed, &allowed) != 0) CPU_ZERO(&allowed);
  return allowed;
}

// This reads a file for each CPU.
int physicalCores(const cpu_set_t& allowed) {
  std::set<int> cores;
  for (int cpu = 0; cpu < CPU_SETSIZE; ++cpu) {
    if (!CPU_ISSET(cpu, &allowed)) continue;
    std::ifstream siblings("/sys/devices/system/cpu/cpu" + std::to_string(cpu) +
                           "/topology/thread_siblings_list");
    int first = 0;
    cores.insert(siblings >> first ? first : cpu);
  }
  return static_cast<int>(cores.size());
}

// A container's limit on CPU time, in cores.
int quotaCores() {
  long long quota = 0;
  long long period = 0;
  if (!(std::ifstream("/sys/fs/cgroup/cpu.max") >> quota >> period)) {
    std::ifstream("/sys/fs/cgroup/cpu/cpu.cfs_quota_us") >> quota;
    std::ifstream("/sys/fs/cgroup/cpu/cpu.cfs_period_us") >> period;
  }
  return quota > 0 && period > 0 ? static_cast<int>(quota / period) : INT_MAX;
}

}  // namespace

int coreShare(int nodeRanks) {
  // A rank may be bound to cores of its own, or to cores that it shares. Its launcher's mask
  // holds those of all the ranks.
  const cpu_set_t allowed = affinityOf(0), launchers = affinityOf(getppid());
  const int own = physicalCores(allowed);
  if (own <= 1) return 1;
  const int all = CPU_EQUAL(&allowed, &launchers) ? own : std::max(own, physicalCores(launchers));
  const int common = std::min(all, quotaCores());
  return std::max(1, std::min(own, common / nodeRanks));
}

void leaveCpu(int cpu) {
  cpu_set_t allowed;
  if (cpu < 0 || sched_getcpu() != cpu || sched_getaffinity(0, sizeof allowed, &allowed) != 0)
    return;
  cpu_set_t others = allowed;
  CPU_CLR(cpu, &others);
  if (sched_setaffinity(0, sizeof others, &others) == 0) {
    sched_setaffinity(0, sizeof allowed, &allowed);
  }
}

}  // namespace pipegpu
