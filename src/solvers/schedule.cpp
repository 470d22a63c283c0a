#include "solvers/schedule.hpp"

#include "policy/tuning.hpp"

namespace pipegpu {

void Schedule::prepareSchedule(const Problem& problem) {
  problem_ = &problem;
  tookWaves_ = false;
  // On the host a launch is a call and a read is a load, so there is no latency to hide.
  const auto isQueued = [&](const Operator* applied) {
    return !applied || (applied->onlyLaunches() && survivesSurplusApplications());
  };
  runsAhead_ = problem.mayRunAhead && !problem.isWatched && !needsEachStep() &&
               !device().traits().isHost() && problem.matrix->onlyLaunches() && !problem.composed &&
               isQueued(problem.left.applied) && isQueued(problem.right.applied);
}

bool Schedule::isFullyFused() const {
  const Problem& problem = *problem_;
  return problem.matrix->isOneLaunch() && !problem.left.applied && !problem.right.applied &&
         !problem.composed;
}

void Schedule::apply(Operator& map, Vector x, Vector y) const {
  finishProduct(device(), grid_, map.begin(x, y), y);
}

// Fused diagonals are the stages' job: with one on the right, the hat holds Dx already.
PendingProduct Schedule::beginProduct(Operands operands) const {
  const Problem& problem = *problem_;
  const Vector x = work(operands.from), hat = work(operands.hat), y = work(operands.to);
  if (operands.by == BY_MATRIX) return problem.matrix->begin(x, y);
  if (operands.by == BY_PRECONDITIONER) return problem.left.applied->begin(x, y);
  if (problem.right.applied) apply(*problem.right.applied, x, hat);
  if (problem.composed) return problem.composed->begin(x, y);
  const Vector source = problem.right.applied || problem.right.isDiagonal ? hat : x;
  if (!problem.left.applied) return problem.matrix->begin(source, y);
  apply(*problem.matrix, source, work(operands.scratch));
  return problem.left.applied->begin(work(operands.scratch), y);
}

// Tells the ledger which sums a stage is about to replace.
Stage Schedule::announce(Kernel stage, const Step& step) {
  const Stage described = describeStage(stage, step);
  const SumRange sums = described.sums;
  if (sums.first < sums.end) ledger_.forget(bankOfRange(sums, step.bank), sums.first);
  return described;
}

void Schedule::run(Kernel stage) {
  const Stage described = announce(stage, step_);
  if (described.kind == Stage::Kind::product) {
    return launchFused(stage, beginProduct(described.operands));
  }
  launch(stage, described.kind == Stage::Kind::summary ? step_.summaryGroups : grid_.groups);
}

void Schedule::run(const Sequence& sequence, int from, int to, int bandwidth) {
  if (bandwidth == 0 && problem_->globalSum->isLocal()) {
    for (int at = from; at < to; ++at) run(sequence[at]);
    return;
  }
  const auto stageAt = [&](int at) { return describeStage(sequence[at], step_); };
  for (int at = from; at < to; ++at) {
    const bool isUpdate = stageAt(at).kind == Stage::Kind::update;
    if (isUpdate && at > 0 && !problem_->globalSum->isLocal()) shareSums(stageAt(at - 1).sums);
    if (isUpdate && bandwidth > 0 && at + 1 < to && stageAt(at + 1).kind == Stage::Kind::product) {
      runWave(sequence[at], sequence[at + 1], at + 1 == sequence.length(), bandwidth);
      ++at;
    } else {
      run(sequence[at]);
    }
  }
}

void Schedule::shareSums(SumRange sums) { ledger_.totals(bankOfRange(sums, step_.bank), sums.end); }

void Schedule::runWave(Kernel update, Kernel product, bool wraps, int bandwidth) {
  Step next = step_;
  if (wraps) moveToNextIteration(&next);
  announce(update, step_);
  const PendingProduct pending = beginProduct(announce(product, next).operands);
  for (const int isInterior : {0, 1}) {
    launchFused(
        Kernel::wave, pending,
        Wave{static_cast<int>(update), static_cast<int>(product), bandwidth, wraps, isInterior});
  }
}

int Schedule::waveBandwidth(int vectors, Real norm) {
  if (double{sizeof(Real)} * vectors * grid_.groupRows < tuning.coreCacheBytes) return 0;
  if (!device().traits().isHost() || !isFullyFused() || !problem_->globalSum->isLocal()) return 0;
  // A wave multiplies before its residual is tested, which is a waste if that converges.
  if (norm < 4 * problem_->stop->thresholds().converged) return 0;
  const DeviceMatrix* block = problem_->matrix->ownBlock();
  const int bandwidth = block ? block->bandwidth() : 0;
  if (bandwidth == 0 || bandwidth > grid_.groupRows / 4)
    return 0;  // the edges would be most of the rows
  tookWaves_ = true;
  return bandwidth;
}

void Schedule::runBlock(const Sequence& sequence, int iterations, bool keepsLog) {
  const Step first = step_;
  for (int bank = 0; bank < BANKS; ++bank) ledger_.forget(bank, 0);
  if (runsInOneLaunch()) {
    step_.iterations = iterations;
    launchFused(sequence.inOneLaunch().value(), problem_->matrix->begin(work(0), work(0)));
  } else {
    Device::Batch batch(device());
    for (; step_.slot < iterations; moveToNextIteration(&step_)) {
      for (int at = 0; at < sequence.length(); ++at) {
        step_.gate = keepsLog && at > 0 ? step_.slot : 0;
        run(sequence[at]);
      }
      batch.endIteration();
    }
  }
  step_ = first;
}

}  // namespace pipegpu
