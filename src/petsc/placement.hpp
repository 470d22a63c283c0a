// Where a KSP's or a Mat's work runs: the -pipegpu_ options, and the devices behind them.
#pragma once

#include "device/selection.hpp"
#include "matrix/layout.hpp"
#include "petsc/versions.hpp"

namespace pipegpu {

struct Placement {
  static constexpr const char* attachmentName = "pipegpu_placement";

  DeviceRequest request;
  LayoutChoice layout = LayoutChoice::automatic;

  bool operator==(const Placement& other) const {
    return request == other.request && layout == other.layout;
  }
};

// At first use: the defaults, overridden by the options without a prefix.
Placement& placementOf(PetscObject object);

// Offers and reads the options under the object's prefix.
void setPlacementFromOptions(PetscObject object, OptionItems PetscOptionsObject);

DeviceRegistry& devices();
// The host back end whose threads prepare this device's data
inline Device& hostBeside(Device& device) {
  return device.traits().isHost() ? device : *devices().host();
}

// Adds to the process's History::hopedSeconds, and returns them.
double addHopedSeconds(double seconds);

// Throws the error of a failed allocation unless each rank of this node could have so many bytes
// more.
void requireFreeMemory(double bytes);

// Closes the devices, and forgets the defaults.
void resetPlacements();

}  // namespace pipegpu
