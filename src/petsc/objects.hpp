// Owning PETSc objects from C++, and C++ objects from PETSc's.
#pragma once

#include <algorithm>
#include <array>
#include <cstring>
#include <memory>
#include <utility>

#include "petsc/errors.hpp"

namespace pipegpu {

template <class Handle>
PetscObject asObject(Handle handle) {
  return reinterpret_cast<PetscObject>(handle);
}

template <class Handle>
MPI_Comm commOf(Handle handle) {
  return asObject(handle)->comm;
}

template <class Handle>
bool hasType(Handle handle, const char* type) {
  const char* name = asObject(handle)->type_name;
  return name && std::strcmp(name, type) == 0;
}

template <class Handle>
bool hasAnyType(Handle handle, std::initializer_list<const char*> types) {
  return std::any_of(types.begin(), types.end(),
                     [&](const char* type) { return hasType(handle, type); });
}

// In PETSc a subclass's name starts with its base's.
template <class Handle>
bool hasBaseType(Handle handle, const char* base) {
  const char* name = asObject(handle)->type_name;
  return name && std::strncmp(name, base, std::strlen(base)) == 0;
}

template <class Handle, PetscErrorCode (*destroy)(Handle*)>
class Owned {
 public:
  Owned() = default;
  Owned(Owned&& other) noexcept : handle_(std::exchange(other.handle_, nullptr)) {}
  Owned& operator=(Owned&& other) noexcept {
    std::swap(handle_, other.handle_);
    return *this;
  }
  ~Owned() { (void)destroy(&handle_); }

  // Holds on to somebody else's object.
  static Owned sharing(Handle handle) {
    Owned shared;
    check(PetscObjectReference(asObject(handle)));
    shared.handle_ = handle;
    return shared;
  }

  operator Handle() const { return handle_; }
  Handle operator->() const { return handle_; }
  // For a call that creates the object.
  Handle* out() {
    check(destroy(&handle_));
    return &handle_;
  }

 private:
  Handle handle_ = nullptr;
};

using OwnedVec = Owned<Vec, VecDestroy>;
using OwnedMat = Owned<Mat, MatDestroy>;
using OwnedPc = Owned<PC, PCDestroy>;
using OwnedKsp = Owned<KSP, KSPDestroy>;
using OwnedSf = Owned<PetscSF, PetscSFDestroy>;

// Runs an action when its scope ends, by an exception too.
template <class Action>
class AtExit {
 public:
  explicit AtExit(Action action) : action_(action) {}
  ~AtExit() { action_(); }
  AtExit(const AtExit&) = delete;
  AtExit& operator=(const AtExit&) = delete;

 private:
  Action action_;
};

// Gives a variable another value until its scope ends.
template <class Value>
class Override {
 public:
  Override(Value& variable, Value value)
      : variable_(variable), before_(std::exchange(variable, value)) {}
  ~Override() { variable_ = before_; }
  Override(const Override&) = delete;
  Override& operator=(const Override&) = delete;

 private:
  Value& variable_;
  Value before_;
};

// The Value that lives on a PETSc object under Value::attachmentName, or null.
template <class Value>
Value* findAttachment(PetscObject object) {
  PetscObject container = nullptr;
  void* pointer = nullptr;
  check(PetscObjectQuery(object, Value::attachmentName, &container));
  if (container)
    check(PetscContainerGetPointer(reinterpret_cast<PetscContainer>(container), &pointer));
  return static_cast<Value*>(pointer);
}

template <class Value>
Value& attach(PetscObject object, std::unique_ptr<Value> value) {
  Owned<PetscContainer, PetscContainerDestroy> container;
  // PETSc counts a communicator's objects without a lock, and a thread has only its own.
  MPI_Comm alone = commSize(object->comm) == 1 ? object->comm : PETSC_COMM_SELF;
  check(PetscContainerCreate(alone, container.out()));
  check(PetscContainerSetPointer(container, value.get()));
  check(deleteWithContainer<Value>(container));
  Value& attached = *value.release();
  check(PetscObjectCompose(object, Value::attachmentName, asObject(PetscContainer{container})));
  return attached;
}

template <class Value>
Value& attachment(PetscObject object) {
  Value* found = findAttachment<Value>(object);
  return found ? *found : attach(object, std::make_unique<Value>());
}

template <class Value>
void detach(PetscObject object) {
  check(PetscObjectCompose(object, Value::attachmentName, nullptr));
}

}  // namespace pipegpu
