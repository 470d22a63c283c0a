#pragma once

#include "matrix/operator.hpp"
#include "preconditioners/sweep_layout.hpp"

namespace pipegpu {

// The triangular solves of a preconditioner on a device, for vectors in the order of its levels.
// The two vectors of an application may be one.
class Sweeps final : public Operator {
 public:
  // `host` lends its threads. No node may exceed MAX_NODE_ROWS.
  Sweeps(Device& device, Device& host, const Factors& factors, const FactorRule& rule,
         const Levels& levels);

  // Takes the array that the factors' origins point into. Floats are stored only if all values are
  // within their range. Returns whether the pivots are finite.
  bool setValues(const Real* entries, bool prefersFloats);

  PendingProduct begin(Vector x, Vector y) override;

  bool storesFloats() const { return storesFloats_; }
  int launches() const;
  // Whether most of the work runs on one group
  bool isSerial() const { return isSerial_; }
  // On the device and on the host
  std::size_t bytes() const;

 private:
  struct Triangle {
    std::vector<Sweep> launches;
    SweepValues map;
    Buffer indices, values;
  };

  template <class Value>
  bool fill(const Real* entries);
  void sweepTransposed(Vector x, Vector y);

  Device& device_;
  std::shared_ptr<Device> host_;
  std::vector<Triangle> triangles_;
  Buffer staging_;  // on the host, for a device that is not the host
  int rows_ = 0;
  bool isFolded_ = false;  // see FactorRule::Kind::foldedCholesky
  bool storesFloats_ = false;
  bool isSerial_ = true;
};

}  // namespace pipegpu
