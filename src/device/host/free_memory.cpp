#include "device/host/free_memory.hpp"

#include <algorithm>
#include <cmath>
#include <fstream>

namespace pipegpu {
namespace {

// The number after a word in a file of such pairs
double numberAfter(const std::string& word, const std::string& path, double otherwise) {
  std::ifstream file(path);
  double number = 0;
  for (std::string next; file >> next;) {
    if (next == word && file >> number) return number;
  }
  return otherwise;
}

struct GroupFiles {
  const char *controller, *folder, *limit, *usage, *cachePrefix;
};
// Version 2, and version 1
constexpr GroupFiles groupFiles[] = {{"::", "/sys/fs/cgroup", "/memory.max", "/memory.current", ""},
                                     {":memory:", "/sys/fs/cgroup/memory", "/memory.limit_in_bytes",
                                      "/memory.usage_in_bytes", "total_"}};

// The kernel would give up the group's cached files first.
double leftInGroup(const std::string& folder, const GroupFiles& files) {
  double limit = 0, usage = 0;
  if (!(std::ifstream(folder + files.limit) >> limit)) return INFINITY;
  std::ifstream(folder + files.usage) >> usage;
  for (const char* cache : {"inactive_file", "active_file"})
    usage -= numberAfter(files.cachePrefix + std::string(cache), folder + "/memory.stat", 0);
  return limit - usage;
}

}  // namespace

double freeMemoryBytes(const std::string& root) {
  double bytes = 1024 * numberAfter("MemAvailable:", root + "/proc/meminfo", INFINITY);
  std::ifstream groups(root + "/proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    for (const GroupFiles& files : groupFiles) {
      if (line.find(files.controller) == line.npos) continue;
      // A batch system sets the limit on a group further up.
      const std::string top = root + files.folder;
      std::string path = line.substr(line.find(':', line.find(':') + 1) + 1) + "/";
      for (std::size_t end = 0; (end = path.rfind('/')) != path.npos;) {
        path.resize(end);
        bytes = std::min(bytes, leftInGroup(top + path, files));
      }
    }
  }
  return bytes;
}

}  // namespace pipegpu
