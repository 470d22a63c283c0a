#pragma once

#include <climits>
#include <string>
#include <vector>

#include "device/device.hpp"
#include "matrix/layout.hpp"
#include "matrix/repeated_slices.hpp"
#include "matrix/row_shares.hpp"

namespace pipegpu {

// The arguments of a product that a fused kernel is about to carry out.
struct PendingProduct {
  Layout layout{0, FORM_ABSENT, 1, 1, 0, 0, 0, 0, 0};
  Memory values;
  Memory indices;
  Memory source;

  bool isAbsent() const { return layout.form == FORM_ABSENT; }
};

// Launches what is left of a product, with z = base + y. z may be the base, or y.
void finishProductAndAdd(Device& device, const Grid& grid, const PendingProduct& product, Memory y,
                         Memory base, Memory z);

// One rank's sparse matrix, or its transpose, on a device.
class DeviceMatrix {
 public:
  // `host` lends its threads. The values are unset until setValues().
  DeviceMatrix(Device& device, Device& host, const Pattern& pattern, LayoutChoice choice,
               bool transposed = false);

  // From now on, the pattern's entry k is given as entries[origins[k]]. At most once.
  void setOrigins(std::vector<int> origins);
  // `entries` are in the pattern's order, but for any origins.
  void setValues(const Real* entries, int maxThreads = INT_MAX);
  // The same for entries on a device that is not the host. They must stay until its work is done.
  void setValues(Memory entries);

  // In place of those, for LayoutChoice::lent. The arrays must last through each product.
  void lend(const Pattern& pattern, const Real* entries);
  bool isLent() const { return layout_.form == FORM_LENT; }

  // Launches the sums of any pieces.
  PendingProduct productWith(Vector x) const;
  bool hasPieces() const { return pieces_.count > 0; }
  // y = Ax, or y += Ax for LayoutChoice::added
  void multiply(Vector x, Vector y) const;
  // z = base + Ax, for vectors at the start of their buffers
  void multiplyAndAdd(Vector x, Vector scratch, Vector base, Vector z) const {
    finishProductAndAdd(device_, grid_, productWith(x), scratch.memory, base.memory, z.memory);
  }

  int rows() const { return grid_.rows; }
  // How far from a tile's first row its product may read x, in whole tiles' rows. The last row
  // counts as next to the first, as with periodic boundaries. Zero if that is unknown.
  int bandwidth() const { return bandwidth_; }
  // For RowShares: what the product of the tiles before each costs, and then that of all. It is
  // empty but on the host, since other back ends hand their groups out as cores come free.
  const std::vector<double>& costsBeforeTile() const { return costsBeforeTile_; }
  double entries() const { return entries_; }
  // Each solve takes note of it, so it reuses the memory of `text`.
  void describe(std::string& text) const;
  std::string description() const {
    std::string text;
    describe(text);
    return text;
  }
  std::size_t deviceBytes() const { return values_.bytes() + indices_.bytes(); }

 private:
  bool placesOnDevice() const;
  void listOrigins();
  void shareRepeatedSlices(int threads);

  Device& device_;
  std::shared_ptr<Device> host_;
  std::vector<double> costsBeforeTile_;
  RowShares shares_;
  Grid grid_{};
  Layout layout_{};
  Pieces pieces_{};
  Offset valueCount_ = 0;
  int bandwidth_ = 0;
  double entries_;
  std::string description_;
  std::vector<ValuePart> parts_;
  std::vector<int> order_;  // if any: where each of the entries is among those given
  Buffer values_;
  Buffer indices_;
  int slices_ = 0;
  RepeatedSlices repeats_;  // on the host
  // For a device that is not the host: either the places on the host, or the entries on the device
  Buffer staging_;
  Buffer origins_;         // on the device, once it has placed values itself
  Offset givenCount_ = 0;  // of the entries that those refer to
};

// Launches what is left of a product, with nothing fused.
void finishProduct(Device& device, const Grid& grid, const PendingProduct& product, Vector y);

// The same, with this rank's dots[i] = y . others[i] for up to MAX_SUMS others. The groups' sums
// pass through `bank` and `parts`, which hold MAX_SUMS for each.
void finishProductWithDots(Device& device, const Grid& grid, const PendingProduct& product,
                           Memory y, const Memory (&others)[MAX_SUMS], int count,
                           const Buffer& bank, std::vector<Real>& parts, Real* dots);

}  // namespace pipegpu
