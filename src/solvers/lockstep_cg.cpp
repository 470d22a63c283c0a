#include "solvers/lockstep_cg.hpp"

#include <algorithm>
#include <cmath>

#include "device/grid.hpp"
#include "device/share_out.hpp"

namespace pipegpu {
namespace {

// An iteration of all the lanes takes about as long as this many of one column.
constexpr int iterationPrice = 4;

}  // namespace

void LockstepCg::prepare(Device& host, const RankRows& matrix) {
  if (host_ != &host) diagonal_ = {}, vectors_ = {};
  host_ = &host;
  neighbours_ = matrix.neighbours.get();
  const BlockView& a = stage_.matrix = matrix.local;
  const Offset stride = strideOfVectors(Offset{a.columns} * a.width * LOCKSTEP_LANES);
  diagonal_.grow(host, rows());
  vectors_.grow(host, 4 * stride);
  stage_.diagonal = diagonal_.data();
  stage_.x = vectors_.data();
  stage_.r = stage_.x + stride;
  stage_.p = stage_.r + stride;
  stage_.q = stage_.p + stride;
  bounds_ = boundsOfRuns(host, a, a.height * a.width, 1);
  sums_.resize(bounds_.size() - 1);
}

double LockstepCg::solve(int count, Columns b, Columns guess, const Settings& settings,
                         GlobalSum& sum) {
  settings_ = settings;
  globalSum_ = &sum;
  start(count, b, guess);
  for (int iteration = 0;; ++iteration) {
    judgeResiduals(iteration, run(LockstepStage::update));  // r -= alpha q
    run(LockstepStage::turn);                               // x += alpha p,  p = Dr + beta p
    if (!paysToGoOn(iteration))
      return 1.0 * count * iteration *
             static_cast<double>(2 * entryCount(stage_.matrix) + 14 * rows());
    judgeDirections(run(LockstepStage::multiply));  // q = Ap
  }
}

// The first update and turn then give r = b - Ax and x, as a step of length 1 from zero.
void LockstepCg::start(int count, Columns b, Columns guess) {
  interleave(count, b, stage_.r);
  interleave(settings_.guessIsZero ? 0 : count, guess, stage_.p);
  for (Real* vector : {stage_.x, stage_.q}) interleave(0, {}, vector);
  std::fill_n(stage_.alpha, LOCKSTEP_LANES, Real{1});
  for (int index = 0; index < LOCKSTEP_LANES; ++index) {
    lanes_[index] = {};
    lanes_[index].isRunning = index < count;
  }
  if (settings_.guessIsZero) return;
  const Sums& sums = run(LockstepStage::update);
  for (int index = 0; index < count; ++index) lanes_[index].reference = normOf(sums, index);
  run(LockstepStage::multiply);
}

void LockstepCg::interleave(int count, Columns columns, Real* target) const {
  shareOut(*host_, groups(), [&](int group) {
    const Offset size = stage_.matrix.height, end = bounds_[group + 1] * size;
    for (Offset row = bounds_[group] * size; row < end; ++row) {
      for (int lane = 0; lane < LOCKSTEP_LANES; ++lane)
        target[row * LOCKSTEP_LANES + lane] =
            lane < count ? columns.values[lane * columns.pitch + row] : 0;
    }
  });
}

void LockstepCg::copySolution(int column, Real* x) const {
  shareOut(*host_, groups(), [&](int group) {
    const Offset size = stage_.matrix.height, end = bounds_[group + 1] * size;
    for (Offset row = bounds_[group] * size; row < end; ++row)
      x[row] = stage_.x[row * LOCKSTEP_LANES + column];
  });
}

const LockstepCg::Sums& LockstepCg::run(LockstepStage::Kind kind) {
  stage_.kind = kind;
  if (kind == LockstepStage::multiply && !neighbours_->isEmpty())
    neighbours_->spread(stage_.p, stage_.matrix.width * LOCKSTEP_LANES);
  shareOut(*host_, groups(), [&](int group) {
    sums_[group] = {};
    host_->traits().routines.runLockstepStage(stage_, bounds_[group], bounds_[group + 1],
                                              sums_[group].data());
  });
  if (kind == LockstepStage::turn) return sums_[0];
  for (int group = 1; group < groups(); ++group) {
    for (int i = 0; i < LOCKSTEP_SUMS; ++i) sums_[0][i] += sums_[group][i];
  }
  if (kind == LockstepStage::multiply) {
    globalSum_->sum(&sums_[0][LOCKSTEP_PQ], LOCKSTEP_LANES);
  } else {
    globalSum_->sum(&sums_[0][LOCKSTEP_RZ], LOCKSTEP_SUMS - LOCKSTEP_RZ);
  }
  return sums_[0];
}

Real LockstepCg::normOf(const Sums& sums, int lane) const {
  const int which = settings_.norm == Norm::natural            ? LOCKSTEP_RZ
                    : settings_.norm == Norm::unpreconditioned ? LOCKSTEP_RR
                                                               : LOCKSTEP_ZZ;
  return std::sqrt(std::abs(sums[which + lane]));
}

// A lane that has ended goes on with steps of length zero, which a NaN would still spoil.
void LockstepCg::judgeResiduals(int iteration, const Sums& sums) {
  for (int index = 0; index < LOCKSTEP_LANES; ++index) {
    Lane& lane = lanes_[index];
    const Real norm = normOf(sums, index), rz = sums[LOCKSTEP_RZ + index];
    stage_.beta[index] = 0;
    if (!std::isfinite(rz + sums[LOCKSTEP_RR + index] + sums[LOCKSTEP_ZZ + index])) lane.giveUp();
    if (!lane.isRunning) continue;
    if (lane.reference == 0) lane.reference = norm;
    lane.norms.push_back(norm);
    lane.forecast.note(iteration, norm);
    const bool hasEnded = norm <= wantedNorm(lane) || iteration >= settings_.maxIterations ||
                          norm >= settings_.divergenceTolerance * lane.reference;
    if (hasEnded) {
      lane.isRunning = false;
      if (lane.nullGain.looksSingular() || norm * norm < SMALLEST_FULL_SUM) lane.giveUp();
    } else if (std::abs(rz) < SMALLEST_FULL_SUM || (iteration > 0 && (rz < 0) != (lane.rz < 0))) {
      lane.giveUp();
    } else {
      stage_.beta[index] = iteration == 0 ? 0 : rz / lane.rz;
      lane.rz = rz;
    }
  }
}

void LockstepCg::judgeDirections(const Sums& sums) {
  for (int index = 0; index < LOCKSTEP_LANES; ++index) {
    Lane& lane = lanes_[index];
    const Real pq = sums[LOCKSTEP_PQ + index];
    stage_.alpha[index] = 0;
    if (!lane.isRunning) continue;
    if (lane.pqSign == 0) lane.pqSign = std::copysign(Real{1}, pq);
    if (!std::isfinite(pq) || pq * lane.pqSign < SMALLEST_FULL_SUM) {
      lane.giveUp();
      continue;
    }
    const Real alpha = stage_.alpha[index] = lane.rz / pq;
    lane.descent += alpha * lane.rz / 2;
    lane.nullGain.turn(stage_.beta[index]);
    lane.nullGain.move(alpha);
    lane.nullGain.noteStretch(1 / alpha);
  }
}

Real LockstepCg::wantedNorm(const Lane& lane) const {
  return std::max(settings_.relativeTolerance * lane.reference, settings_.absoluteTolerance);
}

// A few slow columns are given up, if solving them afresh is quicker than carrying all the lanes.
bool LockstepCg::paysToGoOn(int iteration) {
  double longest = 0, afresh = 0;
  for (const Lane& lane : lanes_) {
    if (!lane.isRunning) continue;
    // Forecasts are rough, so none counts for more than the iterations so far.
    const double left =
        std::clamp<double>(lane.forecast.iterationsLeft(wantedNorm(lane)), 1,
                           std::min(iteration + 1, settings_.maxIterations - iteration));
    longest = std::max(longest, left);
    afresh += iteration + left;
  }
  if (afresh > 0 && afresh >= iterationPrice * longest) return true;
  for (Lane& lane : lanes_) {
    if (lane.isRunning) lane.giveUp();
  }
  return false;
}

}  // namespace pipegpu
