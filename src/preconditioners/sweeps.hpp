#pragma once

#include "device/task_chains.hpp"
#include "matrix/operator.hpp"
#include "preconditioners/sweep_chain.hpp"

namespace pipegpu {

// The triangular solves of a preconditioner on a device, for vectors in the order of its levels.
// The two vectors of an application may be one.
class Sweeps final : public Operator {
 public:
  // `host` lends its threads. No node may exceed MAX_NODE_ROWS. Only the host takes several strips.
  Sweeps(Device& device, Device& host, const Factors& factors, const FactorRule& rule,
         const Levels& levels);

  // Takes the array that the factors' origins point into. Floats are stored only if all values are
  // within their range, and never for one triangle alone. Returns whether the pivots are finite.
  bool setValues(const Real* entries, bool prefersFloats);

  PendingProduct begin(Vector x, Vector y) override;
  bool onlyLaunches() const override { return true; }

  bool storesFloats() const { return storesFloats_; }
  int launches() const;
  bool hasChain() const { return !triangles_.empty() && triangles_.front().chain; }
  // Those that share the levels in strips, or one
  int threads() const { return std::max(stripTasks_.threads(), 1); }
  // Whether most of the work runs on one group
  bool isSerial() const { return isSerial_; }
  // On the device and on the host
  std::size_t bytes() const;

 private:
  struct Triangle {
    std::vector<Sweep> launches;
    SweepValues map;
    Buffer indices, values;
    std::optional<SweepChain> chain;  // in the place of the launches, of which one is left
  };

  template <class Value>
  bool fill(const Real* entries);
  void planTasks(const Levels& levels, const std::optional<SweepLayout> (&layouts)[2]);
  void runTask(int task, const Real* x, Real* y) const;

  Device& device_;
  std::shared_ptr<Device> host_;
  std::vector<Triangle> triangles_;
  TaskChains stripTasks_;            // if the levels are in strips
  std::vector<Strip> copiedStrips_;  // the first tasks of a folded sweep copy these from x to y
  Buffer staging_;                   // on the host, for a device that is not the host
  bool isFolded_ = false;            // see FactorRule::Kind::foldedCholesky
  bool storesFloats_ = false;
  bool isSerial_ = true;
};

}  // namespace pipegpu
