// The host back end keeps to the rank's share of the cores.
#include <sched.h>

#include <algorithm>
#include <cstdlib>

#include "scenario.hpp"

namespace pipegpu::test {
namespace {

int allowedProcessors() {
  cpu_set_t allowed;
  expect(sched_getaffinity(0, sizeof allowed, &allowed) == 0, "sched_getaffinity() succeeds");
  return CPU_COUNT(&allowed);
}

// The system has work for several threads. The view's count shows that this sees them start.
const Scenario hostThreads("host-threads", [] {
  const int share = std::max(1, allowedProcessors() / sizeOf());
  std::string request = optionValue("-pipegpu_threads");
  if (const char* inherited = std::getenv("OMP_NUM_THREADS"); inherited && request.empty())
    request = inherited;
  const int limit = request.empty() ? share : std::min(share, std::stoi(request));

  const ScopedOptions options("-pipegpu_backend host");
  const OnesSystem system(makeEasyMatrix(30000), KSPPIPECGGPU, PCJACOBI);
  const long before = threadsOfProcess().size();
  system.expectSolution();
  const long used = threadsOfProcess().size() - before + 1;
  expect(used <= limit,
         "at most " + std::to_string(limit) + " threads, not " + std::to_string(used));
  const std::string view = system.view();
  if (rankOf() == 0) expectIn(view, "cpu shape, " + std::to_string(used) + " group");
});

// Starting one would take longer than such a solve.
const Scenario shortSolves("short-solves-start-no-thread", [] {
  if (allowedProcessors() < 2) throw Skip{"there is only one processor"};
  const ScopedOptions options("-pipegpu_backend auto -ksp_max_it 2");
  const std::size_t before = threadsOfProcess().size();
  for (const KSPType type : solverTypes) {
    OnesSystem(makeEasyMatrix(30000), type, PCJACOBI).solve();
    expect(threadsOfProcess().size() == before, std::string(type) + " stays on its own thread");
  }
});

}  // namespace
}  // namespace pipegpu::test
