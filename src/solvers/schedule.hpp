#pragma once

#include "solvers/ledger.hpp"
#include "solvers/stages.hpp"

namespace pipegpu {

// Runs any solver's stages on its work vectors: a launch each, in waves, as a block that runs
// ahead, or in one launch of one group.
class Schedule {
 public:
  virtual ~Schedule() = default;

  // Whether the last solve enqueued blocks of iterations.
  bool runsAhead() const { return runsAhead_; }
  bool runsInOneLaunch() const { return runsAhead_ && grid_.groups == 1 && isFullyFused(); }
  // Whether any of its iterations ran as a wave.
  bool tookWaves() const { return tookWaves_; }
  const Grid& grid() const { return grid_; }

 protected:
  void prepareSchedule(const Problem& problem);
  Vector work(int index) const { return work_.vector(static_cast<Offset>(index) * grid_.stride); }
  Device& device() const { return *problem_->device; }
  // y = Ax
  void apply(Operator& map, Vector x, Vector y) const;

  void run(Kernel stage);
  // Runs the stages [from, to). With a `bandwidth` from waveBandwidth(), an update and the product
  // after it are one wave; then `to` may go one beyond the end, to the next iteration's first
  // stage.
  void run(const Sequence& sequence, int from, int to, int bandwidth = 0);
  // Enqueues whole iterations from step_ on, which it leaves as it is. They pause where the first
  // stage says so, if that one keeps the log. Needs runsAhead().
  void runBlock(const Sequence& sequence, int iterations, bool keepsLog);

  // The bandwidth for the next iteration's waves, or zero if it should take none. A wave spares a
  // second read of so many `vectors`. `norm` is the latest residual's.
  int waveBandwidth(int vectors, Real norm);

  // A pause stops the stages, but not an applied preconditioner. So this must leave the vectors
  // that the solver goes on with as they are.
  virtual bool survivesSurplusApplications() const { return true; }
  // Whether the host must see each iteration before the next one starts
  virtual bool needsEachStep() const { return false; }
  bool isFullyFused() const;

  // On several ranks: makes the sums of a stage global, for the update that follows it.
  virtual void shareSums(SumRange sums);

  const Problem* problem_ = nullptr;
  Grid grid_{};
  Step step_{};
  Buffer work_;
  Ledger ledger_;

 private:
  Stage announce(Kernel stage, const Step& step);
  PendingProduct beginProduct(Operands operands) const;
  void runWave(Kernel update, Kernel product, bool wraps, int bandwidth);

  template <class... More>
  void launch(Kernel kernel, int groups, const More&... more) {
    device().launch(kernel, {groups, problem_->staysOnCaller}, grid_, step_, work_.memory(),
                    problem_->diagonal, problem_->x, ledger_.buffer().memory(), more...);
  }
  template <class... More>
  void launchFused(Kernel kernel, const PendingProduct& product, const More&... more) {
    launch(kernel, grid_.groups, product.layout, product.values, product.indices, product.source,
           more...);
  }

  bool runsAhead_ = false;
  bool tookWaves_ = false;
};

}  // namespace pipegpu
