// Times stock PETSc and pipegpu on one system.
//
//   -experiment protocol | once | transient | solution | short | columns | levels | growth |
//               product | memory | size
//   -solvers some of cg,bcgs,gmres (the default), fgmres and minres
//   -contenders a list of Mat types, for the stock solver, and of back ends, for pipegpu's.
//               A back end may name a Mat type too, as auto:baij does.
#include <list>

#include "contender.hpp"

namespace pipegpu::bench {
namespace {

// The contenders take turns, so that they share the machine's noise.
void race(std::list<Contender>& contenders, double (Contender::*solve)(), const char* metric,
          double bestPeer) {
  constexpr double longSeconds = 0.05;
  std::vector<std::pair<Contender*, Sampler>> samplers;
  for (Contender& contender : contenders)
    samplers.emplace_back(&contender, Sampler([&] { return (contender.*solve)(); }, longSeconds));
  for (int turn = 0; turn < protocolSolves; ++turn) {
    for (auto& [contender, sampler] : samplers) {
      if (sampler.needsSample(contender->isPeer() ? bestPeer : 1e300)) sampler.takeSample();
    }
  }
  for (const auto& [contender, sampler] : samplers) contender->say(metric, sampler.seconds());
}

void runRaces(const System& system, const std::string& solver, const std::string& experiment) {
  const bool toTrueResidual = experiment == "solution";
  const double bestPeer = giveUpAbove(solver);
  std::list<Contender> contenders;
  double peersTolerance = 1e-6;  // they all take the same steps
  for (const std::string& name : listOption("-contenders", "aij,host")) {
    Contender& next = contenders.emplace_back(system, solver, name);
    double ownTolerance = 1e-6;
    double& tolerance = next.isPeer() ? peersTolerance : ownTolerance;
    if (!(toTrueResidual ? next.calibrate(tolerance, bestPeer) : next.solveToTolerance()))
      contenders.pop_back();
  }
  if (experiment != "transient") {
    race(contenders, &Contender::solveFirst, "first_seconds", bestPeer);
    for (Contender& contender : contenders) {
      if (toTrueResidual) contender.warmUp();
    }
    race(contenders, &Contender::solve, "kept_seconds", bestPeer);
  }
  race(contenders, &Contender::solveWithNewValues, "seconds", bestPeer);
}

void reportSize(const System& system) {
  MatInfo info;
  PetscInt rows = 0;
  check(MatGetInfo(system.matrix, MAT_GLOBAL_SUM, &info));
  check(MatGetSize(system.matrix, &rows, nullptr));
  Vec diagonal = nullptr;
  PetscReal smallest = 0;
  check(VecDuplicate(system.b, &diagonal));
  check(MatGetDiagonal(system.matrix, diagonal));
  check(VecAbs(diagonal));
  check(VecMin(diagonal, nullptr, &smallest));
  check(VecDestroy(&diagonal));
  if (PetscGlobalRank != 0) return;
  report("", "", "least_diagonal", smallest);
  report("", "", "rows", static_cast<double>(rows));
  report("", "", "nonzeros", info.nz_used);
  report("", "", "has_cusparse", PetscDefined(HAVE_CUDA));
  report("", "", "has_hypre", PetscDefined(HAVE_HYPRE));
  report("", "", "has_ml", PetscDefined(HAVE_ML));
}

void run() {
  check(PipeGPURegisterAll());
  const System system;
  reportSize(system);
  const std::string experiment = textOption("-experiment", "protocol");
  if (experiment == "size") return;
  for (const std::string& solver : listOption("-solvers", "cg,bcgs,gmres")) {
    if (experiment == "transient" || experiment == "solution" || experiment == "short") {
      runRaces(system, solver, experiment);
      continue;
    }
    double bestPeer = giveUpAbove(solver);
    for (const std::string& name : listOption("-contenders", "aij,host")) {
      Contender contender(system, solver, name, experiment == "product" ? MATAIJPIPEGPU : MATAIJ);
      if (experiment == "protocol") {
        const double seconds = contender.runProtocol(contender.isPeer() ? bestPeer : 1e300);
        if (contender.isPeer()) bestPeer = std::min(bestPeer, seconds);
      } else if (experiment == "once") {
        contender.solveToTolerance();
      } else if (experiment == "product") {
        contender.runProduct(system.matrix);
      } else if (experiment == "columns") {
        contender.runColumns();
      } else if (experiment == "levels") {
        contender.runLevels();
      } else if (experiment == "growth") {
        contender.runGrowth();
      } else if (experiment == "memory") {
        contender.runMemory();
      } else {
        throw std::runtime_error("unknown -experiment " + experiment);
      }
    }
  }
}

}  // namespace
}  // namespace pipegpu::bench

int main(int argc, char** argv) {
  return pipegpu::bench::runWithPetsc(argc, argv, pipegpu::bench::run);
}
