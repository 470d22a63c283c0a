#pragma once

#include "matrix/repeated_slices.hpp"
#include "preconditioners/multigrid/shared_rows.hpp"

namespace pipegpu {

// A matrix of a cycle on a device, as kernels/preconditioners/cycle.h reads it.
class LevelMatrix {
 public:
  // `host` lends its threads. The values are unset until setValues().
  LevelMatrix(Device& device, Device& host, const BlockView& pattern);

  // Stores diag(rowScales) times a matrix with that pattern: in the storage that is `wanted`, or
  // the next wider one that has the range. Halves split the scales as RowScales says. On the host,
  // floats may too.
  void setValues(const BlockView& matrix, const Real* rowScales, int wanted,
                 bool splitsScales = false);

  Device& device() const { return device_; }
  const LevelShape& shape() const { return shape_; }
  int valueBytes() const;
  // By which a pass must multiply its products
  Real unit() const { return shape_.storage == STORES_HALVES ? Real{1} / HALVES_SCALE : 1; }
  int rows() const { return shape_.nodes * shape_.height; }
  int columns() const { return columns_; }
  int groups() const { return groups_; }
  // In the GPU shape, the rows that a second pass must add, and where they are listed
  int sharedRows() const { return shared_.count(); }
  int sharedRowsAt() const { return sharedRowsAt_; }
  double entries() const { return entries_; }
  // How far from a row its product may read, in rows
  int bandwidth() const { return bandwidth_; }
  const Buffer& values() const { return values_; }
  const Buffer& indices() const { return indices_; }
  int* hostIndices() const;

  // y = Mx, on the host back end
  void multiplyOnHost(const Real* x, Real* y) const;

 private:
  int nodesInSlice() const { return shape_.runsAcross ? 1 : device_.traits().sliceRows(); }
  SlicedValues slicedValues() const;
  // Calls work(nodes, at) for each slice and its header's place, on the host's threads. Each thread
  // has a copy of `work`.
  template <class Work>
  void forEachSlice(const BlockView& matrix, const Work& work) const;
  void writeIndices(const BlockView& pattern);
  template <class Value>
  bool fill(const BlockView& matrix, const Real* rowScales, bool splitsScales);

  Device& device_;
  std::shared_ptr<Device> host_;
  SharedRows shared_;
  int sharedRowsAt_ = 0;
  LevelShape shape_{};
  int columns_, groups_ = 1, bandwidth_ = 0;
  double entries_;
  Offset valueCount_ = 0;
  Buffer values_, indices_;
  Buffer hostIndices_;      // for a device that is not the host
  RepeatedSlices repeats_;  // on the host
};

}  // namespace pipegpu
