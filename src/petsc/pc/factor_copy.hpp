#pragma once

#include <optional>

#include "petsc/mat/mat_watch.hpp"
#include "petsc/pc/factor_sources.hpp"
#include "preconditioners/sweeps.hpp"

namespace pipegpu {

// This rank's factors on a device, kept up with PETSc's. With new values on the same pattern, it
// renews only those. Nothing here is collective.
class FactorCopy {
 public:
  // How far its result may lie from PETSc's, relative to the largest entry
  static constexpr Real rounding = sizeof(Real) == sizeof(float) ? 1e-3 : 1e-9;

  // Takes note of the sources, which must stay as they are until place() has been called. Returns
  // what has changed since the last call.
  Change follow(const FactorSources& sources);
  const FactorSources& sources() const { return sources_; }
  // Finds the levels, if the pattern is new. The rest needs this to be none.
  Obstacle survey();

  ApplicationCost cost() const { return cost_; }
  double relativeCost() const { return relativeCost_; }

  // Frees what only place() needs.
  void shelve() { analysis_.reset(); }
  // Returns whether values were copied, as they are if they or the device have changed.
  bool place(const std::shared_ptr<Device>& device, bool prefersFloats);
  const std::shared_ptr<Device>& device() const { return device_; }
  bool isFinite() const { return isFinite_; }

  // Of the blocks' rows, one block after another. It depends on the device.
  const std::shared_ptr<const Ordering>& ordering() const { return ordering_; }
  Sweeps& sweeps() { return *sweeps_; }
  const Sweeps& sweeps() const { return *sweeps_; }
  const DeviceOrdering& deviceOrdering() const { return *deviceOrdering_; }
  // A vector that the caller may use, except during applyUnordered()
  const Buffer& scratch() const { return scratch_; }
  // For vectors in the order of the rows
  void applyUnordered(Vector x, Vector y);

 private:
  struct Analysis {
    Factors factors;
    Levels levels;
  };

  void analyse();
  void layOut();
  void copyValues(bool prefersFloats);

  FactorSources sources_;
  std::vector<MatWatch> watches_;     // for each block
  std::optional<Obstacle> obstacle_;  // once the pattern has been analysed
  std::optional<Analysis> analysis_;  // until it is on a device
  ApplicationCost cost_;
  double relativeCost_ = 0;
  std::shared_ptr<const Ordering> ordering_;

  std::shared_ptr<Device> device_;
  std::optional<Sweeps> sweeps_;
  std::optional<DeviceOrdering> deviceOrdering_;
  Buffer scratch_;
  bool hasValues_ = false;
  bool isFinite_ = true;
};

}  // namespace pipegpu
