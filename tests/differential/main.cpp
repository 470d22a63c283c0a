// Races the plugin's solvers against stock PETSc's on drawn systems; see docs/reliability.md.
//
//   -solves N   how many to draw          -seed N    which ones
//   -only TEXT  fix these fields          -losses    print every lost case
//   -case TEXT  run one case, and print its solves
//   -trace      print each case before it runs, to find one that crashes or hangs
#include <cstdio>
#include <cstdlib>

#include "differential/shrink.hpp"
#include "differential/tally.hpp"
#include "support/environment.hpp"
#include "support/handles.hpp"

namespace pipegpu::differential {
namespace {

using namespace test;

// With 144 rows and faults to judge, at most one run in seventy of an equal solver shows a finding.
constexpr double beyondChance = 1e-4;

// The first ranks of the world, in each number.
class Teams {
 public:
  Teams() : comms_(std::min(sizeOf(), choicesOf(Field::ranks))) {
    for (int ranks = 1; ranks <= mostRanks(); ++ranks) {
      MPI_Comm_split(PETSC_COMM_WORLD, rankOf() < ranks ? 0 : MPI_UNDEFINED, 0, &comms_[ranks - 1]);
    }
  }
  Teams(const Teams&) = delete;
  Teams& operator=(const Teams&) = delete;
  ~Teams() {
    for (MPI_Comm& comm : comms_) {
      if (comm != MPI_COMM_NULL) MPI_Comm_free(&comm);
    }
  }

  int mostRanks() const { return static_cast<int>(comms_.size()); }
  // Empty on a rank that takes no part.
  Duel run(const Case& drawn) const {
    MPI_Comm comm = comms_.at(drawn.ranks() - 1);
    if (comm == MPI_COMM_NULL) return {};
    return {runTrial(drawn, Side::stock, comm), runTrial(drawn, Side::ours, comm)};
  }

 private:
  std::vector<MPI_Comm> comms_;
};

void say(const std::string& text) {
  if (rankOf() == 0) std::puts(text.c_str());
  std::fflush(stdout);
}

void describe(const Case& drawn, const Duel& duel) {
  constexpr const char* results[] = {"solved", "nearly solved", "FALSELY CONVERGED", "failed"};
  say("-case " + drawn.text());
  for (std::size_t k = 0; k < duel.ours.size(); ++k) {
    for (const auto& [side, solve] : {std::pair{"stock", duel.stock[k]}, {"ours", duel.ours[k]}}) {
      char line[200];
      std::snprintf(line, sizeof line, "  %zu %-5s %s: %s after %d, residual %.2g of the tolerance",
                    k + 1, side, results[static_cast<int>(solve.result)],
                    solve.reason ? KSPConvergedReasons[solve.reason] : "an error",
                    static_cast<int>(solve.iterations), solve.excess);
      say(line);
    }
  }
}

long numberOption(const char* name, long otherwise) {
  const std::string text = optionValue(name);
  return text.empty() ? otherwise : std::stol(text);
}

Tally drawAndRun(const Teams& teams) {
  Random random(numberOption("-seed", 1));
  const std::string fixed = "," + optionValue("-only");
  const bool printsLosses = optionIsOn("-losses"), traces = optionIsOn("-trace");
  Tally tally;
  for (long left = numberOption("-solves", 1000); left > 0;) {
    const Case drawn = Case::parse(Case::draw(random, teams.mostRanks()).text() + fixed);
    if (!drawn.isValid()) continue;
    left -= 1 + (drawn[Field::firstChange] != 0) + (drawn[Field::secondChange] != 0);
    if (traces) say("-case " + drawn.text());
    const Duel duel = teams.run(drawn);
    tally.add(drawn, duel);
    const bool isLost = duel.deficit(faults[0]) > 0 || duel.deficit(faults[1]) > 0;
    if (printsLosses && isLost) describe(drawn, duel);
  }
  return tally;
}

template <class Value>
Value ofFirstRank(Value value) {
  MPI_Bcast(&value, sizeof value, MPI_BYTE, 0, PETSC_COMM_WORLD);
  return value;
}

int run() {
  check(PipeGPURegisterAll());
  const Teams teams;
  if (const std::string text = optionValue("-case"); !text.empty()) {
    describe(Case::parse(text), teams.run(Case::parse(text)));
    return EXIT_SUCCESS;
  }
  const Tally tally = drawAndRun(teams);
  say(tally.table(true));
  say(tally.table(false));

  std::vector<Tally::Finding> findings = tally.findings(beyondChance);
  findings.resize(ofFirstRank(findings.size()));
  for (const Tally::Finding& own : findings) {
    const Tally::Finding finding = ofFirstRank(own);
    const Case small = shrink(finding.example, [&](const Case& candidate) {
      return ofFirstRank(teams.run(candidate).deficit(finding.fault) > 0);
    });
    say(finding.fault == Fault::failure ? "Fails more often than stock, as in"
                                        : "Converges falsely more often than stock, as in");
    describe(small, teams.run(small));
  }
  return findings.empty() ? EXIT_SUCCESS : EXIT_FAILURE;
}

}  // namespace
}  // namespace pipegpu::differential

int main(int argc, char** argv) try {
  using pipegpu::test::check;
  check(PetscInitialize(&argc, &argv, nullptr, nullptr));
  const int status = pipegpu::differential::run();
  check(PetscOptionsSetValue(nullptr, "-options_left", "0"));
  check(PetscFinalize());
  return status;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return EXIT_FAILURE;
}
