// Forks, floating-point traps and signals are the application's business.
#include <sys/wait.h>
#include <unistd.h>

#include <cfenv>
#include <chrono>
#include <csignal>
#include <fstream>
#include <memory>
#include <thread>

#include "scenario.hpp"

namespace pipegpu::test {
namespace {

// A child that hangs is ended by its alarm.
void expectChildToFinish(const std::function<void()>& work) {
  const pid_t child = fork();
  if (child == 0) {
    alarm(100);
    work();
    check(PetscOptionsSetValue(nullptr, "-options_left", "0"));
    _exit(PetscFinalize() == success ? EXIT_SUCCESS : EXIT_FAILURE);
  }
  int status = 0;
  expect(child > 0 && waitpid(child, &status, 0) == child, "fork() and waitpid() succeed");
  expect(status == 0, "the child ends well, not with status " + std::to_string(status));
}

const Scenario forked("fork", [] {
  auto system = std::make_unique<OnesSystem>(makeEasyMatrix(30000), KSPPIPECGGPU, PCJACOBI);
  system->expectSolution();
  const auto solveInChild = [&] {
    if (isHostRun()) return system->expectSolution();
    expectIn(errorMessageOf([&] { system->solve(); }), "fork()");
    const ScopedOptions automatic("-pipegpu_backend auto");
    OnesSystem(makeEasyMatrix(30000), KSPPIPECGGPU, PCJACOBI).expectSolution();
  };
  for (const int pause : {0, 50}) {  // the plugin's threads are spinning, or asleep
    std::this_thread::sleep_for(std::chrono::milliseconds(pause));
    expectChildToFinish([] {});
    expectChildToFinish([&] { solveInChild(), system.reset(); });
    system->expectSolution();
  }
});

constexpr int traps = FE_DIVBYZERO | FE_INVALID | FE_OVERFLOW;

PetscErrorCode copyWithTrapsOn(PC, Vec r, Vec z) {
  expect(fegetexcept() == traps, "the user's preconditioner has the user's traps");
  return VecCopy(r, z);
}

// The device opens with the traps on, so that a driver's threads could inherit them.
const Scenario trapping("traps", [] {
  if (feenableexcept(traps) < 0) throw Skip{"this processor has no floating-point traps"};
  for (const char* type : solverTypes) {
    for (const std::string variant : {"default", "paper"}) {
      const std::string_view name = type;
      const bool isInThePaper = name != KSPPIPEFGMRESGPU && name != KSPPIPEMINRESGPU;
      if (variant == "paper" && !isInThePaper) continue;
      const ScopedOptions options("-ksp_pipegpu_variant " + variant +
                                  option("-ksp_divtol", 1e-8 * PETSC_MAX_REAL));
      const PetscInt rows = isQuickRun() ? 300 : 30000;
      OnesSystem(makeDiagonal(rows, [](PetscInt) { return 2; }), type, PCJACOBI).expectSolution();
      OnesSystem(makeEasyMatrix(rows), type, PCJACOBI).expectSolution();
      const OnesSystem shell(makeEasyMatrix(300), type, PCSHELL);
      check(PCShellSetApply(shell.pc(), copyWithTrapsOn));
      shell.expectSolution();
    }
  }
  expect(fedisableexcept(traps) == traps, "the traps are as they were");
});

const Scenario signalled("signals", [] {
  const ScopedOptions options("-pipegpu_backend host");
  const std::set<std::string> before = threadsOfProcess();
  OnesSystem(makeEasyMatrix(30000), KSPPIPECGGPU, PCJACOBI).expectSolution();
  int started = 0;
  for (const std::string& thread : threadsOfProcess()) {
    if (before.count(thread) > 0) continue;
    ++started;
    std::ifstream status(thread + "/status");
    std::string word;
    while (status >> word && word != "SigBlk:") {
    }
    unsigned long long blocked = 0;
    status >> std::hex >> blocked;
    expect(blocked >> (SIGUSR1 - 1) & 1, "the plugin's threads block the application's signals");
  }
  if (started == 0) throw Skip{"this process has one core"};
});

}  // namespace
}  // namespace pipegpu::test
