#include "preconditioners/multigrid/pass_wave.hpp"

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

void PassWave::run(Device& host, const Vectors& vectors) const {
  const auto runRows = [&](const Member& member, Offset begin, Offset end) {
    this->runRows(host, member, begin, end, vectors);
  };
  const auto startOf = [&](Offset group) {
    return group == groups_ ? rows() : rows() * group / groups_ / waveGranule * waveGranule;
  };
  const auto interiorOf = [&](const Member& member, int group) {
    return std::pair(group == 0 ? 0 : startOf(group) + member.lag,
                     startOf(group + 1) - (group + 1 == groups_ ? 0 : member.lag));
  };

  constexpr double bytesOfTurn = 2e5;
  const Offset turn =
      roundUp(static_cast<Offset>(bytesOfTurn / bytesOfLargestPass() * rows()) + 1, waveGranule);
  shareOut(host, groups_, [&](int group) {
    const Offset last = startOf(group + 1) + members_.back().lag;
    for (Offset front = startOf(group); front < last; front += turn) {
      for (const Member& member : members_) {
        const auto [begin, end] = interiorOf(member, group);
        runRows(member, std::max(begin, front - member.lag),
                std::min(end, front + turn - member.lag));
      }
    }
  });
  for (const Member& member : members_) {
    if (member.lag == 0 || groups_ == 1) continue;
    shareOut(host, groups_, [&](int group) {
      const auto [begin, end] = interiorOf(member, group);
      runRows(member, startOf(group), begin);
      runRows(member, end, startOf(group + 1));
    });
  }
}

}  // namespace pipegpu
