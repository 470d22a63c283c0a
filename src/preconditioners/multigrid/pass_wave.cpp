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

PassWave::PassWave(const CyclePass& pass, const LevelMatrix* matrix, int groups)
    : members_{{pass, matrix, 0}}, groups_(groups) {}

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
    if (!member.matrix) continue;
    const bool hasFloats = member.matrix->shape().storesFloats;
    bytes = std::max(bytes, member.matrix->entries() * (hasFloats ? sizeof(float) : sizeof(Real)));
  }
  return bytes + 3.0 * rows() * sizeof(Real);
}

double PassWave::bytes() const {
  std::vector<const LevelMatrix*> matrices;
  std::vector<Offset> touched = {NO_VECTOR}, written;
  const auto isNew = [](auto& list, auto item) {
    return std::count(list.begin(), list.end(), item) == 0 && (list.push_back(item), true);
  };
  Offset matrixBytes = 0, reals = 0;
  for (const auto& [pass, matrix, lag] : members_) {
    if (matrix && isNew(matrices, matrix))
      matrixBytes += static_cast<Offset>(matrix->values().bytes() + matrix->indices().bytes());
    if (isNew(touched, pass.source)) reals += matrix ? matrix->columns() : pass.rows;
    for (const Offset term : {pass.first, pass.second, pass.scales})
      reals += isNew(touched, term) ? pass.rows : 0;
    if (isNew(written, pass.target)) reals += pass.rows, touched.push_back(pass.target);
  }
  return static_cast<double>(matrixBytes + reals * Offset{sizeof(Real)});
}

bool PassWave::pays() const {
  return passes() > 1 && bytesOfLargestPass() > tuning.coreCacheBytes * groups_;
}

void PassWave::run(Device& host, Real* work, const Real* given, Real* result) const {
  const auto runRows = [&](const Member& member, Offset begin, Offset end) {
    if (begin >= end) return;
    CyclePass pass = member.pass;
    const int height = std::max(pass.matrix.height, 1);
    pass.matrix.nodes = static_cast<int>(end / height);
    const LevelMatrix* matrix = member.matrix;
    host.traits().routines.cycle({0, 0, 0, 1, 1, static_cast<int>(begin / height)}, &pass,
                                 matrix ? matrix->values().vector().hostPointer() : nullptr,
                                 matrix ? matrix->hostIndices() : nullptr, work, given, result);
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
