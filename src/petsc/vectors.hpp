// Moves PETSc's vectors to a device and back, or lends them in place where it can.
#pragma once

#include <optional>

#include "matrix/ordering.hpp"
#include "petsc/objects.hpp"

namespace pipegpu {

std::size_t localSize(Vec vector);
// Whether this rank's part of the KSP's matrix is square, and b and x have its rows
bool hasMatchingSizes(KSP ksp);

// Where PETSc works on a vector. `foreign` is a device that pipegpu cannot reach, such as HIP's.
enum class Residence { host, cuda, foreign };
// A CUDA device that has the vector becomes the preferred one.
Residence residenceOf(Vec vector);

// `overwrite` does not read the old values. `keepZero` is an update of a vector known to be zero.
enum class Access { read, overwrite, update, keepZero };

// Holds a Vec's array: in the CUDA device's memory if `device` is that one, else in the host's.
class VecArray {
 public:
  VecArray(Vec vector, Access access, Device* device = nullptr);
  ~VecArray();
  VecArray(const VecArray&) = delete;
  VecArray& operator=(const VecArray&) = delete;

  Real* data() const { return data_; }
  Vector vector() const { return {{data_}}; }
  bool isOnDevice() const { return isOnDevice_; }

 private:
  Vec vector_;
  Access access_;
  Real* data_ = nullptr;
  bool isOnDevice_ = false;
};

void upload(Device& device, Vec from, Vector to);
void download(Device& device, Vector from, Vec to);

// A Vec as device memory, for the length of a solve or a product.
class LentVector {
 public:
  // Call this first, where a failure to allocate can still be shared with the other ranks.
  static void reserve(Device& device, Vec vector, Buffer& staging);

  LentVector(Device& device, Vec vector, Access access, const Buffer& staging);

  // PETSc may use the array once it has it back.
  ~LentVector() {
    if (array_) device_.synchronise();
  }

  // From now on, memory() is `ordered`, which holds the vector in another order.
  void reorder(const DeviceOrdering& ordering, const Buffer& ordered);

  Memory memory() const { return ordering_ ? ordered_ : memory_; }
  bool isInPlace() const { return array_.has_value(); }
  // Brings the Vec up to date. The memory stays valid.
  void publish();
  // After the user's code has run: waits for any work that it has left on the memory.
  void reclaim() {
    if (array_ && array_->isOnDevice()) device_.awaitOthers();
  }

 private:
  Device& device_;
  Vec vector_;
  Memory memory_, ordered_;
  const DeviceOrdering* ordering_ = nullptr;
  std::optional<VecArray> array_;
};

// Lets PETSc's own operations read and write device vectors: on the host back end in place,
// elsewhere through a transfer each way.
class VecBridge {
 public:
  explicit VecBridge(KSP ksp) : ksp_(ksp) {}

  // A stock solver makes its work vectors in KSPSetUp(): like x if that is known by then, and
  // otherwise from the DM or the matrix. These are of the same kind, but made when first needed.
  void noteSetUp() { followsX_ = ksp_->vec_sol != nullptr; }
  // Collective.
  void prepare(Device& device);

  // Calls operation(in, out), with `in` holding x, and puts `out` in y.
  template <class Operation>
  void map(Vector x, Vector y, Operation operation) {
    const Placed in(*this, in_, x);
    if (!isInPlace_) download(*device_, x, in_);
    produce(y, [&](Vec out) { operation(Vec{in_}, out); });
  }

  // Calls operation(out), and puts `out` in y.
  template <class Operation>
  void produce(Vector y, Operation operation) {
    const Placed out(*this, out_, y);
    operation(Vec{out_});
    if (!isInPlace_) upload(*device_, out_, y);
  }

  // A third vector, for an operation's own use.
  Vec scratch();
  // Outside an operation, the other two are free for any use too.
  std::array<Vec, 2> vectors() const { return {in_, out_}; }
  // After such a use: clears them, and gives the pages of large ones back.
  void rest();
  Device& device() const { return *device_; }

 private:
  class Placed {
   public:
    Placed(VecBridge& bridge, Vec vector, Vector memory);
    ~Placed();

   private:
    Vec vector_ = nullptr;
    int& count_;
  };

  KSP ksp_;
  bool followsX_ = true;
  Device* device_ = nullptr;
  OwnedVec in_, out_, scratch_;
  int placed_ = 0;  // of those, how many have an array that was placed
  bool isPlain_ = false;
  bool isInPlace_ = false;
};

}  // namespace pipegpu
