#include "preconditioners/multigrid/pass_wave.hpp"

#include <numeric>

#include "device/grid.hpp"
#include "device/share_out.hpp"
#include "policy/tuning.hpp"

namespace pipegpu {
namespace {

// Whole slices, for any height of block
constexpr Offset waveGranule = Offset{60} * CPU_SLICE_ROWS;
static_assert(MAX_NODE_ROWS <= 6);

}  // namespace

PassWave::PassWave(const CyclePass& pass, const LevelMatrix* matrix, int groups, bool isNarrow)
    : members_{{pass, matrix, 0}}, groups_(groups), isNarrow_(isNarrow) {}

bool PassWave::add(const CyclePass& pass, const LevelMatrix* matrix, int groups) {
  Member next = {pass, matrix, members_.back().lag};
  for (const Member& earlier : members_) {
    const Offset distance = std::max(earlier.pass.target == pass.source ? next.bandwidth() : 0,
                                     earlier.pass.source == pass.target ? earlier.bandwidth() : 0);
    next.lag = std::max(next.lag, earlier.lag + roundUp(distance, waveGranule));
  }
  groups = std::max(groups, groups_);
  if (pass.rows != rows() || 2 * (next.lag + waveGranule) > rows() / groups) return false;
  members_.push_back(next);
  groups_ = groups;
  return true;
}

double PassWave::bytesOfLargestPass() const {
  double bytes = 0;
  for (const Member& member : members_) {
    if (member.matrix)
      bytes = std::max(bytes, member.matrix->entries() * member.matrix->valueBytes());
  }
  return bytes + 3.0 * rows() * itemBytes();
}

double PassWave::bytes() const {
  std::vector<const LevelMatrix*> matrices;
  std::vector<Offset> touched = {NO_VECTOR}, written;
  const auto isNew = [](auto& list, auto item) {
    return std::count(list.begin(), list.end(), item) == 0 && (list.push_back(item), true);
  };
  const auto bytesOf = [&](Offset vector, Offset length) {
    return length * (vector < 0 ? Offset{sizeof(Real)} : itemBytes());
  };
  Offset bytes = 0;
  for (const auto& [pass, matrix, lag] : members_) {
    if (matrix && isNew(matrices, matrix))
      bytes += static_cast<Offset>(matrix->values().bytes() + matrix->indices().bytes());
    if (isNew(touched, pass.source))
      bytes += bytesOf(pass.source, matrix ? matrix->columns() : pass.rows);
    for (const Offset term : {pass.first, pass.second, pass.scales})
      bytes += isNew(touched, term) ? bytesOf(term, pass.rows) : 0;
    if (isNew(written, pass.target))
      bytes += bytesOf(pass.target, pass.rows), touched.push_back(pass.target);
  }
  return static_cast<double>(bytes);
}

bool PassWave::pays() const {
  return passes() > 1 && bytesOfLargestPass() > tuning.coreCacheBytes * groups_;
}

void PassWave::runRows(const Device& host, const Member& member, Offset begin, Offset end,
                       const Vectors& vectors) const {
  if (begin >= end) return;
  CyclePass pass = member.pass;
  const int height = std::max(pass.matrix.height, 1);
  pass.matrix.nodes = static_cast<int>(end / height);
  const CycleLaunch launch = {0, 0, 0, 1, 1, static_cast<int>(begin / height)};
  const Real* values = member.matrix ? member.matrix->values().vector().hostPointer() : nullptr;
  const int* indices = member.matrix ? member.matrix->hostIndices() : nullptr;
  const HostRoutines& routines = host.traits().routines;
  if (!isNarrow_)
    return routines.cycle(launch, &pass, values, indices, vectors.work, vectors.given,
                          vectors.result);
  if (pass.source == GIVEN_VECTOR) pass.factor /= vectors.unit;
  if (pass.target == RESULT_VECTOR) pass.factor *= vectors.unit;
  routines.runNarrowPass(launch, pass, values, indices, reinterpret_cast<float*>(vectors.work),
                         vectors.given, vectors.result);
}

// Whole slices of every pass
Offset PassWave::granule() const {
  int height = 1;
  for (const Member& member : members_)
    height = std::lcm(height, std::max(member.pass.matrix.height, 1));
  return Offset{height} * CPU_SLICE_ROWS;
}

// A turn stays in a core's cache. Each thread has several, unless they would be mere moments.
Offset PassWave::rowsOfTurn() const {
  constexpr double fewestBytes = 3e4, mostBytes = 2e5, turnsOfThread = 8;
  const double all = bytesOfLargestPass();
  const double bytes =
      groups_ == 1 ? mostBytes : std::clamp(all / groups_ / turnsOfThread, fewestBytes, mostBytes);
  return roundUp(static_cast<Offset>(bytes / all * rows()) + 1, granule());
}

void PassWave::run(Device& host, const Vectors& vectors) const {
  const Offset unit = granule(), turn = rowsOfTurn();
  const auto startOf = [&](Offset group) {
    return roundUp(rows() * std::min<Offset>(group, groups_) / groups_, unit);
  };
  // An even group goes up from its start, and an odd one down from its end.
  const auto runBetween = [&](const Member& member, int group, Offset near, Offset far) {
    const bool goesUp = group % 2 == 0;
    const Offset home = startOf(goesUp ? group : group + 1);
    runRows(host, member, goesUp ? home + near : home - far,
            std::min<Offset>(goesUp ? home + far : home - near, rows()), vectors);
  };
  const auto edgeAtHome = [&](const Member& member, int group) {
    return group == 0 || (group + 1 == groups_ && group % 2 == 1) ? 0 : member.lag;
  };

  struct alignas(64) Progress {
    std::atomic<Offset> rowsLeft;  // between an even group and the next
    Offset rowsDone;
  };
  std::vector<Progress> progress(groups_);
  for (int group = 0; group < groups_; group += 2)
    progress[group].rowsLeft.store(startOf(group + 2) - startOf(group), std::memory_order_relaxed);
  shareOut(host, groups_, [&](int group) {
    std::atomic<Offset>& rowsLeft = progress[group - group % 2].rowsLeft;
    Offset done = 0;
    for (Offset left = 0; (left = rowsLeft.fetch_sub(turn, std::memory_order_relaxed)) > 0;) {
      const Offset front = done + std::min(turn, left);
      for (const Member& member : members_)
        runBetween(member, group, std::max(done - member.lag, edgeAtHome(member, group)),
                   front - member.lag);
      done = front;
    }
    progress[group].rowsDone = done;
  });
  for (const Member& member : members_) {
    if (member.lag == 0) continue;
    shareOut(host, groups_, [&](int group) {
      const Offset done = progress[group].rowsDone,
                   edge = std::min(edgeAtHome(member, group), done);
      runBetween(member, group, 0, edge);
      runBetween(member, group, std::max(edge, done - member.lag), done);
    });
  }
}

}  // namespace pipegpu
