// Races the plugin's solvers against stock PETSc's on drawn systems; see docs/reliability.md.
//
//   -solves N   how many to draw          -seed N    which ones
//   -only TEXT  fix these fields          -losses    print every lost case
//   -sized      draw well-posed systems of real sizes, and fail unless every path is reached
//   -case TEXT  run one case, and print its solves
//   -trace      print each case before it runs, to find one that crashes or hangs
#include <algorithm>
#include <cstdio>
#include <cstdlib>

#include "differential/shrink.hpp"
#include "differential/sized_duel.hpp"
#include "differential/tally.hpp"
#include "support/environment.hpp"
#include "support/handles.hpp"

namespace pipegpu::differential {
namespace {

using namespace test;

// With 144 rows and faults to judge, at most one run in seventy of an equal solver shows a finding.
constexpr double beyondChance = 1e-4;

// A fault must not hide among the solves that rounding excuses.
constexpr double mostDecidedByRounding = 0.03;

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
    if (drawn.isSized()) return runSizedDuel(drawn, comm);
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

template <class Value>
Value ofFirstRank(Value value) {
  MPI_Bcast(&value, sizeof value, MPI_BYTE, 0, PETSC_COMM_WORLD);
  return value;
}

class Race {
 public:
  explicit Race(const Teams& teams) : teams_(teams) {}

  void draw() {
    for (long left = numberOption("-solves", 1000); left > 0;) left -= drawOne(fixed_);
  }

  // Draws more cases for the paths that are rare, and says how often each was reached.
  bool reachesEveryPath() {
    constexpr int mostAttempts = 40;
    bool reachesAll = true;
    const int threads = ofFirstRank(hostThreads());
    std::string table = "| Path | Cases |\n|---|---|\n";
    for (std::size_t index = 0; index < allPaths().size(); ++index) {
      const Path& path = allPaths()[index];
      const bool isInReach = path.ranks <= teams_.mostRanks() && path.threads <= threads;
      for (int attempt = 0; isInReach && attempt < mostAttempts; ++attempt) {
        if (ofFirstRank(casesOnPath_[index]) > 0) break;
        drawOne(path.hint);
      }
      reachesAll &= !isInReach || casesOnPath_[index] > 0;
      table += std::string("| ") + path.name + " | " +
               (!isInReach                ? "skipped: too few ranks or cores"
                : casesOnPath_[index] > 0 ? std::to_string(casesOnPath_[index])
                                          : "NEVER REACHED") +
               " |\n";
    }
    say(table);
    return ofFirstRank(reachesAll);
  }

  bool isSized() const { return kind_ == Kind::sized; }
  bool isRestricted() const { return !fixed_.empty(); }
  Tally tally;

 private:
  // Returns its solves.
  int drawOne(const std::string& fields) {
    Case drawn;
    do {
      drawn = Case::parse(Case::draw(random_, kind_, teams_.mostRanks()).text() + "," + fields);
    } while (!drawn.isValid());
    if (traces_) say("-case " + drawn.text());
    const Duel duel = teams_.run(drawn);
    tally.add(drawn, duel);
    for (std::size_t index = 0; index < casesOnPath_.size(); ++index)
      casesOnPath_[index] += duel.paths[index];
    const auto loses = [&](Fault fault) { return duel.deficit(fault) > 0; };
    if (printsLosses_ && std::any_of(std::begin(faults), std::end(faults), loses))
      describe(drawn, duel);
    return drawn.firstSolves() + (drawn[Field::firstChange] != 0) +
           (drawn[Field::secondChange] != 0);
  }

  const Teams& teams_;
  Random random_{static_cast<std::uint64_t>(numberOption("-seed", 1))};
  const Kind kind_ = optionIsOn("-sized") ? Kind::sized : Kind::awkward;
  const std::string fixed_ = optionValue("-only");
  const bool printsLosses_ = optionIsOn("-losses"), traces_ = optionIsOn("-trace");
  std::vector<int> casesOnPath_ = std::vector<int>(allPaths().size());
};

int run() {
  check(PipeGPURegisterAll());
  check(PetscLogDefaultBegin());
  const Teams teams;
  if (const std::string text = optionValue("-case"); !text.empty()) {
    describe(Case::parse(text), teams.run(Case::parse(text)));
    return EXIT_SUCCESS;
  }
  Race race(teams);
  race.draw();
  const bool isComplete = !race.isSized() || race.isRestricted() || race.reachesEveryPath();
  const Tally& tally = race.tally;
  say(tally.table(true));
  say(tally.table(false));

  std::vector<Tally::Finding> findings = tally.findings(beyondChance);
  findings.resize(ofFirstRank(findings.size()));
  for (const Tally::Finding& own : findings) {
    const Tally::Finding finding = ofFirstRank(own);
    // Shrinking a large case would take longer than the run.
    const Case small =
        race.isSized() ? finding.example : shrink(finding.example, [&](const Case& candidate) {
          return ofFirstRank(teams.run(candidate).deficit(finding.fault) > 0);
        });
    constexpr const char* verdicts[] = {"Converges falsely more often than stock, as in",
                                        "Fails where stock does not, as in",
                                        "Takes other iterations than stock, as in"};
    say(verdicts[static_cast<int>(finding.fault)]);
    describe(small, teams.run(small));
  }
  const bool excusesFew = ofFirstRank(tally.shareDecidedByRounding() <= mostDecidedByRounding);
  if (!excusesFew) say("Too many solves differ from stock's, though each may do so by rounding.");
  return findings.empty() && isComplete && excusesFew ? EXIT_SUCCESS : EXIT_FAILURE;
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
