#include "cuda/device_objects.hpp"

#include <cuda.h>
#include <dlfcn.h>
#include <petsc/private/vecimpl.h>

#include <algorithm>
#include <cmath>
#include <map>

namespace pipegpu::test {
namespace {

constexpr const char *vectorType = "seqstandin", *matrixType = "seqaijstandin";

struct Side {
  int index = 0;
  PetscMemType kind = PETSC_MEMTYPE_CUDA;
  CUcontext context = nullptr;
  CUstream stream = nullptr;
  long downloads = 0;
} side;

void call(CUresult status) {
  if (status != CUDA_SUCCESS) throw std::runtime_error("a call of the stand-in failed");
}

// Values on both sides, of which one may be stale
struct Twins {
  explicit Twins(std::size_t count) : bytes(count * sizeof(PetscScalar)) {
    call(cuMemAlloc(&device, bytes));
    call(cuMemAllocHost(reinterpret_cast<void**>(&host), bytes));
    std::fill_n(host, count, 0);
  }
  ~Twins() { cuStreamSynchronize(side.stream), cuMemFree(device), cuMemFreeHost(host); }
  Twins(const Twins&) = delete;
  Twins& operator=(const Twins&) = delete;

  PetscScalar* onHost() {
    if (!std::exchange(hostIsCurrent, true)) {
      ++side.downloads;
      call(cuMemcpyDtoHAsync(host, device, bytes, side.stream));
    }
    call(cuStreamSynchronize(side.stream));
    return host;
  }
  PetscScalar* onDevice() {
    if (!std::exchange(deviceIsCurrent, true))
      call(cuMemcpyHtoDAsync(device, host, bytes, side.stream));
    return reinterpret_cast<PetscScalar*>(device);
  }

  std::size_t bytes;
  CUdeviceptr device = 0;
  PetscScalar* host = nullptr;
  bool hostIsCurrent = true, deviceIsCurrent = false;
};
std::map<const void*, Twins> twins;

PetscErrorCode (*destroySequential)(Vec) = nullptr;

template <class Scalar>
PetscErrorCode lendOnDevice(Vec vector, Scalar** values, PetscMemType* where) {
  *values = twins.at(vector).onDevice();
  if (!std::is_const_v<Scalar>) twins.at(vector).hostIsCurrent = false;
  if (where) *where = side.kind;
  return success;
}

// PETSc's sequential operations do the arithmetic, on the host's side.
PetscErrorCode createVector(Vec made) {
  check(VecSetType(made, VECSEQ));
  twins.try_emplace(made, made->map->n);
  destroySequential = made->ops->destroy;
  made->ops->destroy = [](Vec vector) { return twins.erase(vector), destroySequential(vector); };
  made->ops->getarray = [](Vec vector, PetscScalar** values) {
    *values = twins.at(vector).onHost();
    twins.at(vector).deviceIsCurrent = false;
    return success;
  };
  made->ops->getarrayandmemtype = lendOnDevice<PetscScalar>;
  made->ops->getarrayreadandmemtype = lendOnDevice<const PetscScalar>;
  made->ops->copy = [](Vec from, Vec to) {
    Twins &source = twins.at(from), &target = twins.at(to);
    source.onDevice();
    call(cuMemcpyDtoDAsync(target.device, source.device, source.bytes, side.stream));
    target.hostIsCurrent = false;
    target.deviceIsCurrent = true;
    return success;
  };
  return PetscObjectChangeTypeName(reinterpret_cast<PetscObject>(made), vectorType);
}

}  // namespace

PetscsDevice::PetscsDevice(int index, PetscMemType kind) {
  side = {index, kind};
  call(cuInit(0));
  call(cuDevicePrimaryCtxRetain(&side.context, index));
  call(cuCtxPushCurrent(side.context));
  call(cuStreamCreate(&side.stream, CU_STREAM_NON_BLOCKING));
  check(VecRegister(vectorType, createVector));
}

PetscsDevice::~PetscsDevice() {
  twins.clear();
  cuStreamDestroy(side.stream);
  cuCtxPopCurrent(&side.context);
  cuDevicePrimaryCtxRelease(side.index);
}

OwnedVec PetscsDevice::copyOf(Vec values) const {
  OwnedVec copy;
  check(VecCreate(PETSC_COMM_SELF, copy.address()));
  check(VecSetSizes(copy, values->map->n, values->map->n));
  check(VecSetType(copy, vectorType));
  check(VecCopy(values, copy));
  return copy;
}

void PetscsDevice::adopt(Mat matrix) const {
  MatInfo info;
  PetscScalar* values = nullptr;
  check(MatGetInfo(matrix, MAT_LOCAL, &info));
  check(MatSeqAIJGetArray(matrix, &values));
  const auto count = static_cast<std::size_t>(info.nz_used);
  Twins& own = twins.try_emplace(matrix, count).first->second;
  std::copy_n(values, count, own.host);
  std::fill_n(values, count, NAN);
  check(MatSeqAIJRestoreArray(matrix, &values));
  check(PetscObjectChangeTypeName(reinterpret_cast<PetscObject>(matrix), matrixType));
}

void PetscsDevice::scale(Mat matrix, PetscScalar factor) const {
  Twins& own = twins.at(matrix);
  std::for_each_n(own.onHost(), own.bytes / sizeof factor,
                  [&](PetscScalar& value) { value *= factor; });
  own.deviceIsCurrent = false;
  own.onDevice();
  check(PetscObjectStateIncrease(reinterpret_cast<PetscObject>(matrix)));
}

long PetscsDevice::downloads() { return side.downloads; }

}  // namespace pipegpu::test

// The program defines this itself, so the dynamic linker prefers it to PETSc's.
PetscErrorCode MatSeqAIJGetCSRAndMemType(Mat matrix, const PetscInt** starts,
                                         const PetscInt** columns, PetscScalar** values,
                                         PetscMemType* where) {
  using namespace pipegpu::test;
  const auto found = twins.find(matrix);
  if (found == twins.end()) {
    const auto stock =
        reinterpret_cast<decltype(&MatSeqAIJGetCSRAndMemType)>(dlsym(RTLD_NEXT, __func__));
    return stock(matrix, starts, columns, values, where);
  }
  *values = found->second.onDevice();
  *where = PETSC_MEMTYPE_CUDA;
  return success;
}
