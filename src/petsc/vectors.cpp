#include "petsc/vectors.hpp"

#include <petsc/private/vecimpl.h>

#include "device/host/host_memory.hpp"
#include "petsc/placement.hpp"

namespace pipegpu {
namespace {

// Other types may hand out a copy of their values, or keep a second one elsewhere.
bool isPlain(Vec vector) { return hasType(vector, VECSEQ) || hasType(vector, VECMPI); }

bool sharesCudaDevice(const Device* device, Vec vector) {
  return device && device->traits().backend == Backend::cuda &&
         residenceOf(vector) == Residence::cuda && devices().isPreferredCudaDevice(*device);
}

// An update of the ghost entries would write past the end of an array that was placed.
bool hasGhosts(Vec vector) {
  if (!hasType(vector, VECMPI)) return false;
  Vec local = nullptr;
  check(VecGhostGetLocalForm(vector, &local));
  const bool isGhosted = local != nullptr;
  check(VecGhostRestoreLocalForm(vector, &local));
  return isGhosted;
}

// On the host it mostly only lends its name to the solver's arrays.
void releasePages(Vec vector) {
  const VecArray array(vector, Access::overwrite);
  char* const begin = reinterpret_cast<char*>(array.data());
  zeroLazily(begin, begin + localSize(vector) * sizeof(Real));
}

bool isLocked(Vec vector) {
  PetscInt locks = 0;
  if (vector) check(VecLockGet(vector, &locks));
  return locks != 0;
}

}  // namespace

std::size_t localSize(Vec vector) {
  PetscInt size = 0;
  check(VecGetLocalSize(vector, &size));
  return static_cast<std::size_t>(size);
}

bool hasMatchingSizes(KSP ksp) {
  const PetscInt rows = ksp->pc->mat->rmap->n;
  return ksp->pc->mat->cmap->n == rows && ksp->vec_rhs->map->n == rows &&
         ksp->vec_sol->map->n == rows;
}

// A type without the operation is the host's, and asking might make it copy its values.
Residence residenceOf(Vec vector) {
  if (!vector->ops->getarrayandmemtype) return Residence::host;
  const Real* values = nullptr;
  PetscMemType where = PETSC_MEMTYPE_HOST;
  check(VecGetArrayReadAndMemType(vector, &values, &where));
  const void* const address = values;
  check(VecRestoreArrayReadAndMemType(vector, &values));
  if (PetscMemTypeHost(where)) return Residence::host;
  return PetscMemTypeCUDA(where) && devices().preferCudaDeviceOf(address) ? Residence::cuda
                                                                          : Residence::foreign;
}

VecArray::VecArray(Vec vector, Access access, Device* device) : vector_(vector), access_(access) {
  const Real* values = nullptr;
  if (sharesCudaDevice(device, vector)) {
    PetscMemType where = PETSC_MEMTYPE_HOST;
    check(access == Access::read        ? VecGetArrayReadAndMemType(vector, &values, &where)
          : access == Access::overwrite ? VecGetArrayWriteAndMemType(vector, &data_, &where)
                                        : VecGetArrayAndMemType(vector, &data_, &where));
    isOnDevice_ = true;
    device->awaitOthers();
  } else {
    check(access == Access::read        ? VecGetArrayRead(vector, &values)
          : access == Access::overwrite ? VecGetArrayWrite(vector, &data_)
                                        : VecGetArray(vector, &data_));
  }
  if (access == Access::read) data_ = const_cast<Real*>(values);
}

VecArray::~VecArray() {
  const Real* values = data_;
  if (isOnDevice_) {
    (void)(access_ == Access::read        ? VecRestoreArrayReadAndMemType(vector_, &values)
           : access_ == Access::overwrite ? VecRestoreArrayWriteAndMemType(vector_, &data_)
                                          : VecRestoreArrayAndMemType(vector_, &data_));
  } else {
    (void)(access_ == Access::read        ? VecRestoreArrayRead(vector_, &values)
           : access_ == Access::overwrite ? VecRestoreArrayWrite(vector_, &data_)
                                          : VecRestoreArray(vector_, &data_));
  }
}

void upload(Device& device, Vec from, Vector to) {
  const VecArray array(from, Access::read, &device);
  if (!array.isOnDevice()) return device.write(to, array.data(), localSize(from));
  device.copy(to, {{array.data()}}, localSize(from));
  device.synchronise();
}

void download(Device& device, Vector from, Vec to) {
  const VecArray array(to, Access::overwrite, &device);
  if (!array.isOnDevice()) return device.read(from, array.data(), localSize(to));
  device.copy({{array.data()}}, from, localSize(to));
  device.synchronise();
}

void LentVector::reserve(Device& device, Vec vector, Buffer& staging) {
  const bool isLentInPlace =
      device.traits().isHost() ? isPlain(vector) : sharesCudaDevice(&device, vector);
  if (!isLentInPlace) staging.reserve(device, localSize(vector));
}

LentVector::LentVector(Device& device, Vec vector, Access access, const Buffer& staging)
    : device_(device), vector_(vector), memory_(staging.memory()) {
  const bool isHost = device.traits().isHost();
  if (isHost ? isPlain(vector) : sharesCudaDevice(&device, vector)) {
    array_.emplace(vector, access, &device);
    memory_ = {array_->data()};
    return;
  }
  if (access == Access::keepZero) {
    device.clear(staging);
  } else if (access != Access::overwrite) {
    upload(device, vector, {memory_});
  }
}

void LentVector::reorder(const DeviceOrdering& ordering, const Buffer& ordered) {
  ordering_ = &ordering;
  ordered_ = ordered.memory();
  ordering.toOrder({memory_}, {ordered_});
}

// Giving the array back, and taking it again, tells PETSc that its norms and copies are stale.
void LentVector::publish() {
  if (ordering_) ordering_->fromOrder({ordered_}, {memory_});
  if (!array_) return download(device_, {memory_}, vector_);
  device_.synchronise();
  array_.reset();
  array_.emplace(vector_, Access::update, &device_);
}

void VecBridge::prepare(Device& device) {
  Vec x = ksp_->vec_sol;
  // A callback that was cut short may have left them locked, or with arrays that are not their own.
  if (std::exchange(placed_, 0) > 0 || isLocked(in_) || isLocked(out_) || isLocked(scratch_))
    in_ = {};
  if (!in_ || (followsX_ && !hasType(Vec{in_}, asObject(x)->type_name))) {
    const AtExit restoreX([&] { ksp_->vec_sol = x; });
    if (!followsX_) ksp_->vec_sol = nullptr;
    Vec* made = nullptr;
    const AtExit destroyMade([&] { (void)VecDestroyVecs(1, &made); });
    if (!followsX_) check(KSPCreateVecs(ksp_, 1, &made, 0, nullptr));
    check(VecDuplicate(made ? *made : x, in_.out()));
    check(VecDuplicate(in_, out_.out()));
    scratch_ = {};
    isPlain_ = isPlain(in_) && !hasGhosts(in_);
    rest();
  }
  device_ = &device;
  isInPlace_ = isPlain_ && device.traits().isHost();
}

void VecBridge::rest() {
  if (isPlain_) releasePages(in_), releasePages(out_);
}

Vec VecBridge::scratch() {
  if (!scratch_) check(VecDuplicate(in_, scratch_.out()));
  return scratch_;
}

VecBridge::Placed::Placed(VecBridge& bridge, Vec vector, Vector memory) : count_(bridge.placed_) {
  // An empty rank's Vec may have no array, and needs none.
  if (!bridge.isInPlace_ || !memory.memory.handle) {
    check(PetscObjectStateIncrease(asObject(vector)));
    return;
  }
  check(VecPlaceArray(vector, memory.hostPointer()));
  vector_ = vector;
  ++count_;
}

VecBridge::Placed::~Placed() {
  if (vector_) (void)VecResetArray(vector_), --count_;
}

}  // namespace pipegpu
